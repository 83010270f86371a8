"""Infinite horizons, as the limit of ever longer finite ones.

`lengthening` is the course, and `limit` the test that ends it.
"""
