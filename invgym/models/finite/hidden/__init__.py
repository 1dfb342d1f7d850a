"""Finite models with a hidden quantity: the filter, the optimum over beliefs, and their simulator."""
