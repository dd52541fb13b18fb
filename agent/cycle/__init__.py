"""The agent's working cycle: observe, plan, advise, check, write."""
