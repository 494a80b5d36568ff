"""`python -m otvr`."""

import sys

from otvr.cli import main

if __name__ == "__main__":
    sys.exit(main())
