"""The feedback gains of the neighbouring optimum, by a backward sweep along the solution."""
