"""The limits and defaults of fitting and backtesting. Quick to import."""

MAX_STATES = 6
SHORTEST_STAY = 0.02
STARTS = 10
MAX_REPLAYED = 20_000_000
"""Units of demand in a replay in continuous time."""
