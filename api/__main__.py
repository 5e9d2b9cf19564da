"""`python -m sepfeti` is the `sepfeti` command."""

import sys

from sepfeti.launch.cli import main

if __name__ == "__main__":
    sys.exit(main())
