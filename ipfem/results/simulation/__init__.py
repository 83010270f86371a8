"""The dynamics integrated by SciPy. Reads the form and the record, and nothing of the solver."""
