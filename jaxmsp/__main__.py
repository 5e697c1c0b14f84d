"""`python -m jaxmsp` is the `jaxmsp` command."""

import sys

from jaxmsp.cli import main

sys.exit(main())
