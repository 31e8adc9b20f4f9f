"""`python -m sagenn`."""

import sys

from sagenn.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
