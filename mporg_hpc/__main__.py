"""`python -m mporg_hpc` is the `mporg` command."""

import sys

from .cli import main

sys.exit(main())
