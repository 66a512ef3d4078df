"""Solving with the agents in shards, on MPI ranks or Dask workers."""
