"""Solver processes: the parent's side, and the calls that run in the child."""
