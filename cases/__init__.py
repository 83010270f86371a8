"""Example problems with known optima. Each module defines `problem` and `reference`."""
