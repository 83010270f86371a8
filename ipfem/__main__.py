"""`python -m ipfem` is the `ipfem` command."""

from .cli import program

program()
