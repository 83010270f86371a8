"""How wrong an iterate may be. Measures, and leaves the decisions to `course`.

`estimate` gives the objective's error and `paths` the trajectories'. `success` is the test,
and `trust` says whether a failure can be believed.
"""
