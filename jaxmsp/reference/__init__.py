"""Plain NumPy twins of the kernels, one module per package, written to be read. None imports JAX."""
