"""The same as `spine-gym benchmark`. Run with --help."""

import sys

from baselines.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["benchmark", *sys.argv[1:]]))
