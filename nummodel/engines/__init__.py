"""Engines run workers and add up their replies: in this process, on MPI ranks or on Dask."""
