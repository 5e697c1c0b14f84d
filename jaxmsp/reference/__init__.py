"""Plain NumPy twins of the kernels, by topic, written to be read. None imports JAX."""
