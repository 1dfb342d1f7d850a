"""Families of scenarios of any other model: each episode plays one member."""
