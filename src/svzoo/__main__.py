"""Lets ``python -m svzoo`` stand for the command ``svzoo``."""

import sys

from svzoo.cli import main

if __name__ == "__main__":
    sys.exit(main())
