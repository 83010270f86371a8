"""A finished solve as plain data, and the sampling of that data. Writes no files.

`finished` turns the last iterate into a `Record`, and `diagnosis` writes the messages of failures.
"""
