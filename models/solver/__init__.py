"""Programs as arrays, and the only code that hands them to HiGHS, OSQP or Pyomo's solvers."""
