"""Chapter 5: several items share one warehouse.

Quantities are counted in steps of the scenario's grid, and costs in its money.
"""
