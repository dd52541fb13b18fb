"""What the page and the HMI nodes see of the running agent, and what they may ask of it."""
