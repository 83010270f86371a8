"""Expression graphs, their derivatives, and their evaluation at many points.

graph, operations               The nodes
expression, operands            Python's operators, and what they accept
elementwise, arrays, conditions NumPy's functions
derivatives, ranges             Exact derivatives as further nodes, and limits on values
tape, passes, interpreter       A graph flattened, and the kernel that runs it
interpolation/                  The splines behind tables
boxes/                          Python functions of numbers

A new function of expressions is a rule in `elementwise`. A new primitive also needs `operations`,
`derivatives`, `interpreter` and `studies.sweeps.schema`.
"""
