"""Solves of the whole model in one place: the reference, and why there may be no optimum."""
