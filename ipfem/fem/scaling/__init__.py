"""Sizes of the variables, relations and objective. Reads a program, and binds its scales."""
