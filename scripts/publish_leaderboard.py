"""Make a finished sweep the published one: the episodes that `--against` adds."""

import argparse
from pathlib import Path

from baselines.evaluation.archive import merged, open_archive
from baselines.evaluation.published import publish

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    publish(merged({folder: open_archive(folder) for folder in parser.parse_args().folders}))
