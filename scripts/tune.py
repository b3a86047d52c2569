"""The same as `spine-gym tune`. Run with --help."""

import sys

from baselines.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["tune", *sys.argv[1:]]))
