"""spine-gym examples"""

import argparse
from pathlib import Path

import baselines
from spine_gym.files.text import write_text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", nargs="?", type=Path, default=Path("examples"), help="default: examples"
    )


def run(args: argparse.Namespace) -> int:
    package = Path(baselines.__file__).parent
    # A wheel carries them inside the package, and a clone beside it.
    source = next(f / "examples" for f in (package, package.parent) if (f / "examples").is_dir())
    files = sorted(path for path in source.iterdir() if path.is_file())
    new = [path for path in files if not (args.folder / path.name).exists()]
    for path in new:
        write_text(args.folder / path.name, path.read_text(encoding="utf-8"))
    kept = f" {len(files) - len(new)} were there already, and are unchanged." * (new != files)
    print(f"Copied {len(new)} examples into {args.folder}.{kept}")
    return 0
