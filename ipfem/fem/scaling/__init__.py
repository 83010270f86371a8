"""Sizes, or typical magnitudes, of the variables, relations and objective. Reads a program, and
binds its scales.

sizes        The overall size of each variable, from the evidence below
shown        What an iterate shows
slopes       The magnitudes of the relations and their derivatives
balance      What the equations ask of their terms, and allow them
worth        What a move costs, by the costates and the curvature
valleys      How much curvature is left to variables that move together
limits       How far bounds and inequalities let a variable go
magnitudes   Unknown numbers, by dimensional analysis
objective    The cost's size
local        Sizes that vary in time
rescaling    Puts all together
"""
