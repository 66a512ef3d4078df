"""The gradient that each agent would meet if it alone moved, for all agents at once."""

import numpy as np

from nummodel.arrays import Floats, Ints
from nummodel.ir.program import Program


class Deviations:
    """Evaluates a program at one point for each agent, each point a column."""

    def __init__(self, program: Program, owner: Ints) -> None:
        self._program = program
        agents, column = np.unique(owner, return_inverse=True)
        self._points, self._own = len(agents), (np.arange(len(owner)), column)
        self._functions = [
            layer.function.take(np.tile(np.arange(layer.function.count), self._points))[0]
            for layer in program.layers
        ]

    def gradient(self, others: Floats, moved: Floats) -> Floats:
        program, points = self._program, self._points
        z = np.zeros((program.width, points))
        z[: program.count] = others[:, None]
        z[self._own] = moved
        slopes = []
        for layer, function in zip(program.layers, self._functions, strict=True):
            u = ((layer.matrix @ z).T + layer.offset).ravel()
            values = function.value(u)
            z[layer.columns] = values.reshape(points, -1).T
            slopes.append(function.subgradient(u, values).reshape(points, -1).T)
        weights = np.repeat(program.cost[:, None], points, axis=1)
        for layer, slope in zip(reversed(program.layers), reversed(slopes), strict=True):
            outer = layer.function.broadcast(weights[layer.columns])
            weights += layer.transposed @ np.where(outer == 0, 0.0, outer * slope)
        return weights[self._own]
