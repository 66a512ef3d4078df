"""The compiler's functions of one argument, and their derivatives, by code."""

import math

from nummodel.kernels.jit import inlined

# Kernels read these as constants; the names are those of the compiler's functions.
LOG, POWER, ENTROPY, EXP, SQUARE, HUBER, MAX, LOG_SUM_EXP, ROW, EQUALITY = range(10)
SMOOTH = {"log": LOG, "power": POWER, "entr": ENTROPY, "exp": EXP, "square": SQUARE, "huber": HUBER}
CODES = {**SMOOTH, "max": MAX, "log_sum_exp": LOG_SUM_EXP}


@inlined
def curve(code: int, p: float, u: float, with_value: bool) -> tuple[float, float, float]:
    """(value, slope, second derivative). A logarithm's value is left out unless asked for."""
    if code == SQUARE:
        return u * u, 2 * u, 2.0
    if code == LOG:
        inverse = 1 / max(u, 1e-150)
        return (math.log(inverse) if with_value else 0.0), -inverse, inverse * inverse
    if code == POWER:
        base = max(abs(u) if p > 1 else u, 1e-150)
        value = math.sqrt(base) if p == 0.5 else 1 / base if p == -1 else base**p
        slope = abs(p) * value / base
        second = abs(p - 1) * slope / base
        return (-value if 0 < p < 1 else value), (slope if p > 1 and u > 0 else -slope), second
    if code == EXP:
        value = math.exp(min(u, 600.0))
        return value, value, value
    if code == ENTROPY:
        base = max(u, 1e-300)
        log = math.log(base)
        return base * log, 1 + log, 1 / base
    inner = min(max(u, -p), p)
    return inner * (2 * u - inner), 2 * inner, (2.0 if inner == u else 0.0)


@inlined
def is_steep(code: int, p: float) -> bool:
    """Whether the slope is negative everywhere and infinite at zero."""
    return code == LOG or (code == POWER and p < 1)


@inlined
def needs_positive(code: int, p: float) -> bool:
    return is_steep(code, p) or code == ENTROPY
