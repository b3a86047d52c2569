"""The same as `spine-gym train`. Run with --help."""

import sys

from baselines.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
