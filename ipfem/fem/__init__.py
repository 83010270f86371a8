"""Finite elements: turns a model into a penalty program."""
