"""A run in which each worker reads its own agents, and no process holds them all."""
