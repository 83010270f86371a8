"""Infinite horizons, as the limit of ever longer finite ones.

`lengthening` is the course, `pace` gives its first horizon, and `limit` the test that ends it.
"""
