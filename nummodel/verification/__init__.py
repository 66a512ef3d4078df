"""Comparing points, prices and runs with the certified optimum."""
