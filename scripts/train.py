"""The same as `sagenn train`. Run it with --help for the options."""

import sys

from sagenn.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
