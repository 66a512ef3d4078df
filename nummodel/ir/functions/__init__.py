"""The few convex functions from which every model is composed."""

from nummodel.ir.functions.base import Cones, Function
from nummodel.ir.functions.entrywise import Exp, Huber, NegEntropy, NegLog, Power, Square
from nummodel.ir.functions.grouped import LogSumExp, Max, NegGeoMean, NegPowerMean, Norm
from nummodel.ir.functions.perspectives import RelativeEntropy, SquareOver
from nummodel.ir.functions.spectral import LambdaMax

__all__ = [
    "Cones",
    "Exp",
    "Function",
    "Huber",
    "LambdaMax",
    "LogSumExp",
    "Max",
    "NegEntropy",
    "NegGeoMean",
    "NegLog",
    "NegPowerMean",
    "Norm",
    "Power",
    "RelativeEntropy",
    "Square",
    "SquareOver",
]
