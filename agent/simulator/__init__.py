"""A simulated plant behind an OPC UA server that is as strict as a DCS."""
