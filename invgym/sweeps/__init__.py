"""Grids of training runs: reading them, running them anywhere, keeping and summing up their results."""
