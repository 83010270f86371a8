"""The form as the solver needs it: rewritten, numbered, and with values for its parameters.

May touch the graph, and knows no mesh.
"""
