"""Quadrature, polynomial bases and meshes. Knows no equation."""
