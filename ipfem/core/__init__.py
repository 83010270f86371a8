"""What every other package stands on. Knows no expression and no control problem.

errors, status   The exceptions, and why a solve ended
options          The keywords of `solve`, checked
numbers          The one reader of users' numbers
deadline         The clock of all limits, and the time at which long work is broken off
differences      Derivatives of Python functions, for black boxes and `minimize`
processes        Worker processes, for sweeps, starts and the compiler
parcels          Copies that hold users' functions, for those workers
renamed          Where the names in released pickles are now
compiled/        Compiles, caches and threads the kernels
"""
