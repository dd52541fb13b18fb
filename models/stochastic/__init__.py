"""Closed-loop stochastic MPC for linear time-varying models (Bosgra, Tousain and van Hessem, section 5)."""
