"""Studies as users run them: their results, sweeps and clusters."""
