"""The results of `sitepilot grades` as tables and pages."""
