"""Prices and levels as the thesis finds them (chapter 4)."""
