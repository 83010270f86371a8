"""The feedback gains of the neighbouring optimum, by a backward sweep along the solution.

`gains` is the sweep, `arc` a phase linearised, and `obstacles` the reasons why there may be none.
"""
