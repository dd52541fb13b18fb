"""What every live task works with: readings, notices, memory over a restart, and pacing."""
