"""Derivatives of a solution by its parameters. May factorise and solve again.

`derivatives` chooses between the linear `response` and `resolving` at nearby values.
"""
