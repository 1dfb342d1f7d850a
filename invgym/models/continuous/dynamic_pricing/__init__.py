"""Prices and levels without the approximation of chapter 4, solved only for exponential times and returns."""
