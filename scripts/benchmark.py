"""The same as `sagenn benchmark`. Run it with --help for the options."""

import sys

from sagenn.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["benchmark", *sys.argv[1:]]))
