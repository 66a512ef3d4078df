"""What an emitted folder holds besides the model and the algorithm. These files are copied there.

They may import CVXPY, NumPy, SciPy, each other and the algorithms, and nothing else.
"""
