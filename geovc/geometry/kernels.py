"""Kernel functions: how weight falls with distance."""

import math

from geovc._messages import choice
from geovc._parallel import compiled

KERNELS = ("bisquare", "gaussian", "exponential", "epanechnikov", "tricube", "box")
BISQUARE, GAUSSIAN, EXPONENTIAL, EPANECHNIKOV, TRICUBE, BOX = range(6)

#: Two distances that differ by less than this share are a tie.
TIE = 1e-9


def kernel_code(name: str) -> int:
    return KERNELS.index(choice("kernel", name, KERNELS))


@compiled
def reach(kernel: int) -> float:
    """The radius of the kernel's support, in bandwidths. Unbounded kernels are truncated at a weight of 1.5e-8."""
    if kernel == GAUSSIAN:
        return 6.0
    if kernel == EXPONENTIAL:
        return 18.0
    return 1 + TIE if kernel == BOX else 1 - TIE


@compiled
def weight(kernel: int, z: float) -> float:
    """The weight at z bandwidths, within the kernel's reach. It is 1 at the centre."""
    if kernel == BISQUARE:
        return (1 - z * z) ** 2
    if kernel == GAUSSIAN:
        return math.exp(-z * z / 2)
    if kernel == EXPONENTIAL:
        return math.exp(-z)
    if kernel == EPANECHNIKOV:
        return 1 - z * z
    return (1 - z * z * z) ** 3 if kernel == TRICUBE else 1.0
