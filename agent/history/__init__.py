"""The embedded store and delivery to InfluxDB."""
