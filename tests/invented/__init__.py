"""Made-up problems, stated without guesses, whose answers are known without ipfem.

A builder in `PROBLEMS` returns a problem and its optimum. Where there is no objective to optimise,
the optimum is 0. A builder in `IMPOSSIBLE` returns a problem and the status that it deserves.
"""

from inspect import getmembers, isfunction

from . import (
    constrained,
    economics,
    equations,
    flows,
    impossible,
    linear,
    physics,
    roots,
    structure,
    switching,
)


def _builders(*modules):
    return {
        name: function
        for module in modules
        for name, function in getmembers(module, isfunction)
        if function.__module__ == module.__name__ and not name.startswith("_")
    }


PROBLEMS = _builders(
    linear, switching, constrained, economics, equations, flows, roots, structure, physics
)
IMPOSSIBLE = _builders(impossible)
