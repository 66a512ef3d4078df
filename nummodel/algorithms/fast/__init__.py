"""Our own methods, built for speed."""

from nummodel.algorithms.fast.accelerated_dual import AcceleratedDual
from nummodel.algorithms.fast.newton import Newton
from nummodel.algorithms.protocol import Algorithm

ALGORITHMS: dict[str, type[Algorithm]] = {"newton": Newton, "accelerated-dual": AcceleratedDual}
