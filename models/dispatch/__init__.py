"""The hourly dispatch. Solvers are imported by the modules that use them, never here."""
