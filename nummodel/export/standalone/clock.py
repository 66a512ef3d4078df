"""The time, for code that has a deadline."""

from time import perf_counter as now

__all__ = ["now"]
