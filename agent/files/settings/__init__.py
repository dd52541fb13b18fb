"""The tables of the site file that configure the agent, and not the model."""
