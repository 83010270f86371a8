"""What a fit to data tells beyond its optimum: the covariance of what was fitted."""
