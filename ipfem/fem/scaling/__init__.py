"""Sizes, or typical magnitudes, of the variables, relations and objective. Reads a program, and
binds its scales.

`sizes` finds the overall ones from the iterate, from the relations' `slopes`, from `reach` within
the limits and from dimensional `magnitudes`. `objective` sizes the cost, `local` lets sizes vary in
time, and `rescaling` puts all together.
"""
