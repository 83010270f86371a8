"""MALM, its inner minimisers and linear algebra. Knows no control problem.

program                        What is minimised
malm, multipliers              The outer iteration
interior, trust_region         Newton steps, with a barrier or as in the paper
linesearch, shift, barrier     Their length, their convexity and their bounds
monitor                        Counts the steps, and ends a solve at its limits
kkt/                           The linear back ends
supernodal/                    Sparse LDLᵀ over time and states together
general/                       `minimize`, for programs given as Python functions
"""
