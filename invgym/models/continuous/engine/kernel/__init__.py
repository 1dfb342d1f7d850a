"""The compiled parts of a step: its random draws, its events, and its regret."""
