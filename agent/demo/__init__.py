"""The demo: the real agent and the simulator, over a real socket, in fast time."""
