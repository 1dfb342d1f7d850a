"""Fitting a hidden Markov world to counts per period, by maximum likelihood."""
