"""First meshes and first iterates. May evaluate a program, but never minimises.

`meshes` gives the first mesh, with the `resolution` that the data need and the `features` that they
show. `guess` gives the first iterate from what the user has said, `integration` from the dynamics,
and `fits` from the measurements. `durations` lengthens a free horizon that is far too short.
"""
