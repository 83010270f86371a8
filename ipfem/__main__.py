"""`python -m ipfem` is the `ipfem` command."""

import sys

from .cli import main

sys.exit(main())
