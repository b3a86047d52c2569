"""spine-gym fit"""

import argparse
import sys
from pathlib import Path
from typing import Any

from baselines.cli import arguments
from baselines.reports.fit_figure import fit_figure
from baselines.reports.formats import Table, as_text
from baselines.reports.plotting import FIGURE_SUFFIXES, save_figure
from spine_gym import (
    Estimate,
    Fit,
    InputError,
    Log,
    Spine,
    fit_spine,
    load_spine,
    read_log,
    replay,
    save_spine,
)
from spine_gym.checks import check_integer
from spine_gym.fitting.fit import FitInterrupted
from spine_gym.fitting.gaps import gap_between
from spine_gym.fitting.parameters import UNITS
from spine_gym.fitting.playback import screened
from spine_gym.fitting.search import MOST_ROUNDS
from spine_gym.progress import Progress

_USELESS = 0.3  # Of the spine's travel: a fit that leaves such a gap in a column has failed.
_SHOWN_IN = {"m": (1e3, "mm"), "s": (1e3, "ms"), "m/s": (1e3, "mm/s"), "rad": (57.29578, "deg")}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    many: dict[str, Any] = {"nargs": "+", "action": "extend"}
    parser.add_argument(
        "--spine", required=True, help="the stock spine or spine file to start from"
    )
    parser.add_argument("--log", type=Path, required=True, help="CSV logs of one rig", **many)
    parser.add_argument("--out", type=Path, required=True, help="the spine file to write")
    parser.add_argument(
        "--check", type=Path, metavar="LOG", help="other logs, on which to score the fit", **many
    )
    parser.add_argument(
        "--parameters",
        metavar="KIND",
        help=f"the kinds of value to fit (default: all, which are {', '.join(UNITS)})",
        **many,
    )
    arguments.add_pairs(
        parser,
        "--prior",
        "how far a kind of value may be from the start, as a standard deviation: a share for "
        "stiffness, damping, mass and the gains, and otherwise in SI units. 0 holds it fixed",
    )
    parser.add_argument("--figure", type=Path, help="default: the name in --out, ending in .png")
    parser.add_argument(
        "--workers", type=int, default=arguments.cores(), help="default: one for each core"
    )


def run(args: argparse.Namespace) -> int:
    figure, inputs = args.figure or args.out.with_suffix(".png"), [*args.log, *(args.check or ())]
    arguments.check_output(args.out, ".toml", inputs=[*inputs, Path(args.spine)])
    arguments.check_output(figure, *FIGURE_SUFFIXES)
    spine, threads = load_spine(args.spine), check_integer("workers", args.workers, 1)
    logs, checks = ([read_log(path, spine) for path in own or ()] for own in (args.log, args.check))
    seconds = sum(log.times[-1] - log.times[0] for log in logs)
    print(f"Fitting {spine.name} to {seconds:.0f} s of logs.", file=sys.stderr, flush=True)
    priors, is_finished = dict(args.prior or ()), True
    try:
        with Progress(MOST_ROUNDS, "round") as progress:
            fit = fit_spine(
                spine, logs, args.parameters, priors, threads=threads, on_round=progress.advance
            )
    except FitInterrupted as interruption:
        fit, is_finished = interruption.fit, False

    # Only a whole and usable fit may take the place of an earlier one.
    has_failed = max(fit.unexplained.values(), default=0.0) > _USELESS
    out = args.out
    if has_failed or (out.exists() and not is_finished):
        mark = "rejected" if is_finished else "unfinished"
        out, figure = (path.with_stem(f"{path.stem}.{mark}") for path in (out, figure))
    save_spine(fit.spine, out)
    _print_fit(spine, fit, checks)
    save_figure(fit_figure(fit), figure)
    print(f"\nSaved the fitted spine to {out}, and its figure to {figure}")
    if not is_finished:
        print(f"Interrupted. To go on, fit again with --spine {out}.", file=sys.stderr)
        return 130
    _print_doubts(fit, has_failed, args.out)
    return int(has_failed)


def _print_fit(spine: Spine, fit: Fit, checks: list[Log]) -> None:
    heading = ["Value", "Unit", "Start", "Fitted", "95% interval", ""]
    note = "An undetermined value rests mostly on its prior: the logs say little about it alone."
    notes = [note] * any(not estimate.is_determined for estimate in fit.estimates)
    print(as_text(Table(f"The fit of {spine.name}", [heading, *map(_row, fit.estimates)], notes)))
    for log, (before, after) in zip(fit.logs, fit.gaps(), strict=True):
        print(
            f"\nThe RMS gap on {log.name}, which was fitted\n  Before: {before}\n  After:  {after}"
        )
    for log in checks:
        try:
            log = screened(fit.spine, log)
            before, after = (gap_between(own, log, replay(own, log)) for own in (spine, fit.spine))
        except InputError as error:
            print(f"warning: {error}", file=sys.stderr)
            continue
        print(f"\nThe RMS gap on {log.name}, a check\n  Before: {before}\n  After:  {after}")


def _print_doubts(fit: Fit, has_failed: bool, out: Path) -> None:
    if unexplained := fit.unexplained:
        print(
            f"{'error' if has_failed else 'warning'}: the fitted spine does not explain "
            f"{', '.join(list(unexplained)[:12])}. The gap there is as large as the signal's own "
            "variation. Check the units, the signs and the order of those columns.",
            file=sys.stderr,
        )
    if has_failed:
        print(f"Do not drive a rig with that spine file. {out} is unchanged.", file=sys.stderr)
    elif not fit.is_better:
        print(
            "warning: the fit is no better than the start. Either the spine file already describes "
            "the rig, or the gap has a cause that was not fitted. Look at the figure, and check "
            "the log's units, its signs and the order of its cables.",
            file=sys.stderr,
        )
    elif not fit.has_settled:
        print(
            "warning: some values were still changing when the fit ended, so their intervals may "
            f"be too narrow. To go on, fit again with --spine {out}.",
            file=sys.stderr,
        )


def _row(estimate: Estimate) -> list[str]:
    factor, unit = _SHOWN_IN.get(estimate.unit, (1.0, estimate.unit))
    values = (estimate.start, estimate.value, estimate.low, estimate.high)
    start, value, low, high = (f"{round(factor * each, 4) + 0.0:.4g}" for each in values)
    verdict = "" if estimate.is_determined else "undetermined"
    return [estimate.name, unit, start, value, f"{low} to {high}", verdict]
