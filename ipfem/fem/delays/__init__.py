"""The equations of delays, which reach from each element back to earlier ones.

`overlay` lays the mesh over its delayed copy, and `coupling` is the wider block that results.
"""
