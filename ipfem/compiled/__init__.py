"""What all numba kernels share: compilation, their cache, vector registers and threads."""
