"""Splines of one or two variables, and tables of three or four as sums of those."""
