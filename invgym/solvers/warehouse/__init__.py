"""Chapter 5. Quantities are counted in steps of the scenario's grid, and costs in its money."""
