"""Sparse LDLᵀ of H + D + JᵀJ/μ in a fill-reducing order, by dense panels of columns.

It takes any coupling, and a `Pattern` with `chained=False` asks for it. `rows` condenses the
program, `analysis` orders it once per mesh, and `factors` does the arithmetic of each step.
"""
