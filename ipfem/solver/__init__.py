"""MALM, its inner minimisers and linear algebra. Knows no control problem."""
