"""Everything that touches the world: files, OPC UA, history, the page and the commands."""
