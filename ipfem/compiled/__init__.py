"""What all numba kernels share: compilation, vector registers and threads."""
