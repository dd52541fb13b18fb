"""Scheduling one multi-grade line against the market, after Bosgra, Tousain and van Hessem, section 3.

Start at `solve.solve_schedule`. `case`, `result`, `advance` and `replay` import no solver.
"""
