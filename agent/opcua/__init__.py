"""The link to the DCS."""
