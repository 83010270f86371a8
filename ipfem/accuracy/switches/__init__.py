"""Where controls jump (`bang_bang`) and constraints turn active (`junctions`), and the `tracking`
of both from mesh to mesh. Reads an iterate, and changes none.
"""
