"""Multi-grade plants: the market schedule, the reactor and its grade changes."""
