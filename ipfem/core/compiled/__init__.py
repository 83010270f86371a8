"""Kernels: the few functions that numba compiles, once per installation.

No model is ever compiled. Its graph is differentiated and flattened to a tape, and one kernel runs
each instruction over the points of eight elements. A compile step per model would cost seconds,
and symbolic expansion loses the shared subexpressions. Users' names never become code.

jit, arrays          `@kernel`, what a kernel may do, and its types
compiler, toolchain  numba's part. It uses private interfaces, so numba's version is capped.
cache, machine       The machine code on disk, and in memory
lanes, registers     Eight elements at once, in Python and in vector registers
threads, cgroups     Sharing a kernel's work among the cores that the process may use
"""
