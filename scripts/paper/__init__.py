"""The experiments of Neuenhofen and Kerrigan. `scripts/reproduce_paper.py` runs them."""
