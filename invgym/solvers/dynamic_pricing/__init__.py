"""Prices and levels in the real system, which the thesis leaves open (4.2.3, 4.4)."""
