"""Prices and levels without the approximation of chapter 4, which the thesis leaves open (4.2.3, 4.4)."""
