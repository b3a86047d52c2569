"""The `spine-gym` entry point."""

import argparse
import importlib
import io
import sys
import warnings
from collections.abc import Sequence

import spine_gym
from spine_gym.drawing.gl import RenderError

_COMMANDS = {
    "evaluate": "Run policies on one task, print their errors and draw them.",
    "train": "Train an RL agent with stable-baselines3.",
    "benchmark": "Run policies × tasks × seeds, and write tables and a report.",
    "curves": "Train several methods over several seeds, and draw their learning curves.",
    "report": "Write the tables and the page again, from the episodes in one or more folders.",
    "tune": "Search for the options with which a policy does best, on tuning seeds.",
    "dataset": "Record a policy's episodes as a Minari dataset.",
    "examples": "Copy the example controllers, robots and trajectory into a folder.",
    "inspect": "Say whether a spine stands and how far it bends, and draw it.",
    "statics": "Write the rest lengths and tensions that hold a reference, as CSV.",
    "replay": "Play the commands in a rig's log through the model, and compare the two.",
    "fit": "Fit a spine file to a rig's logs.",
    "export": "Write an agent as an ONNX file, to run it elsewhere.",
    "play": "Watch and steer a robot, live in the browser.",
}
_warned: set[str] = set()


def parse(words: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="spine-gym", description="A tensegrity spine benchmark.")
    parser.add_argument("--version", action="version", version=spine_gym.__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, summary in _COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if words[:1] == [name]:  # Only the chosen command pays for its imports.
            module = importlib.import_module(f"baselines.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser.parse_args(words)


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return the exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # A console may lack the letters of a name.
        sys.stdout.reconfigure(errors="backslashreplace")
    _warned.clear()
    args = parse(list(sys.argv[1:] if argv is None else argv))
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _plain_warning
            return int(args.run(args))
    except (spine_gym.InputError, RenderError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130


def _plain_warning(message: Warning | str, *origin: object, **more: object) -> None:
    """A command's user needs what is wrong, and not the line of our code that noticed it."""
    text = f"warning: {message}"
    if text not in _warned:
        _warned.add(text)
        print(text, file=sys.stderr)
