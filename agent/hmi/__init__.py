"""Our own OPC UA server, from which HMIs read the advice."""
