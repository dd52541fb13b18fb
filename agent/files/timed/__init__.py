"""Tables of values over time, as they are saved. Start at `series.read_series` or `export.read_exports`."""
