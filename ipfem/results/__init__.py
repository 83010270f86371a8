"""What the user gets from a solve.

solution       `Solution`, whose methods call on the rest
records/       A finished solve as plain data, which needs no model
simulation/    `simulate()`
sensitivity/   `sensitivity()`
feedback/      `feedback()`
fits/          `covariance()`
output/        Files, plots and text
"""
