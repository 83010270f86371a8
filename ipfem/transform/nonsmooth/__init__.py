"""Jumps, kinks and conditions that the solution decides: how each is found in the graph, relaxed
and made exact. Knows no mesh."""
