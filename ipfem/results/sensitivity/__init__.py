"""Derivatives of a solution by its parameters. May factorise and solve again."""
