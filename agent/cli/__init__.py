"""The sitepilot command."""
