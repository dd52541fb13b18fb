"""The simulated plant, and the closed loop that judges advice on it."""
