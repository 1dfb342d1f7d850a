"""Chapter 3: the state of the world must be inferred from the demand."""
