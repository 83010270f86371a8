"""The numbers that a model carries: tables, sums over samples, and the data of fits."""
