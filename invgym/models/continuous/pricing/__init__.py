"""Chapter 4: prices and levels under the thesis's approximation, in which the price and the state of the
world stay fixed during a lead time."""
