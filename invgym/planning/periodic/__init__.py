"""Fitting the periodic model to sales, ordering from it, and backtesting that."""
