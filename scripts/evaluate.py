"""The same as `spine-gym evaluate`. Run with --help."""

import sys

from baselines.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["evaluate", *sys.argv[1:]]))
