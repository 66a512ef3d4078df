"""The alternating direction methods."""

from nummodel.algorithms.admm.linearized import LinearizedAdmm
from nummodel.algorithms.admm.sharing import Admm, ConsensusAdmm, ReversedAdmm
from nummodel.algorithms.protocol import Algorithm

ALGORITHMS: dict[str, type[Algorithm]] = {
    "admm": Admm,
    "admm-reversed": ReversedAdmm,
    "linearized-admm": LinearizedAdmm,
    "consensus-admm": ConsensusAdmm,
}
