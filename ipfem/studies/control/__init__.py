"""Receding-horizon control: one solve per sample, each from the last plan.

`controller` is the interface, `horizon` keeps the plans, and `replanning` is a step on a fixed
mesh.
"""
