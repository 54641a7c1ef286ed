"""Run the command line as ``python -m astropy_deltavar``."""

import sys

from .cli import main

sys.exit(main())
