"""Solving a spec of which each worker reads, compiles and keeps only its own agents' rows.

Every axis as long as the family of agents is cut to a worker's rows. A formula may work on such an
axis row by row, or sum over it. Anything else raises `NotPartitionable`,
and the spec is then read whole.
"""
