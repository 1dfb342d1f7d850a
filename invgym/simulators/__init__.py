"""One batched numba kernel per model. A single environment is a batch of one."""
