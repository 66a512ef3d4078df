"""The alternating direction methods."""

from nummodel.algorithms.admm.sharing import Admm
from nummodel.algorithms.protocol import Algorithm

ALGORITHMS: dict[str, type[Algorithm]] = {"admm": Admm}
