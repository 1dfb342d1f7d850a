"""Distributions, the world process, lead-time demand and filters."""
