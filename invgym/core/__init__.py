"""What a model is, and all that works alike for every model. Nothing here names a model."""
