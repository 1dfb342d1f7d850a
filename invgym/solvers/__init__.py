"""Optimal policies and their values, in NumPy and SciPy."""
