"""The daily production plan. Solvers are imported by the modules that use them, never here."""
