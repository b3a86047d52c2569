"""spine-gym inspect"""

import argparse
import re
from pathlib import Path

import numpy as np

from baselines.cli.arguments import check_output
from baselines.reports.plotting import FIGURE_SUFFIXES, save_figure
from baselines.reports.spine_drawing import draw_spine
from spine_gym import InfeasiblePoseError, InputError, Spine, build_mjcf, load_spine
from spine_gym.arrays import Array
from spine_gym.files.text import write_text
from spine_gym.mechanics.assembly import POSE_COORDINATES
from spine_gym.mechanics.spools import spools_of
from spine_gym.plant.integrator import choose_integrator
from spine_gym.progress import stage_reporter
from spine_gym.tasks.legged.inspection import inspect_stance
from spine_gym.tasks.tracking.inspection import Sweep, inspect_spine, sweep_motors


def add_arguments(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("source", nargs="?", metavar="SPINE", help="a stock spine or a spine file")
    source.add_argument("--spine", help="the same, as in the other commands")
    parser.add_argument("--figure", type=Path, metavar="FILE", help="default: results/NAME.png")
    parser.add_argument("--mjcf", type=Path, metavar="FILE", help="export the MuJoCo model")


def run(args: argparse.Namespace) -> int:
    spine = load_spine(args.source or args.spine)
    figure = args.figure or Path("results", re.sub(r"[^\w-]+", "_", spine.name)[:60] + ".png")
    check_output(figure, *FIGURE_SUFFIXES)
    check_output(args.mjcf, ".xml")
    mass = sum(body.mass or 0.0 for body in (spine.bodies if spine.floating else spine.bodies[1:]))
    counts = f"{spine.num_vertebrae} moving, {mass:.4g} kg in all, on {spine.num_cables} cables"
    lines = {"Spine": f"{spine.name} ({spine.dimension}D)", "Vertebrae": counts}
    tensions, tips = None, None
    try:
        findings, tensions = _legged(spine) if spine.floating else _fixed(spine)
        lines |= findings
        if spine.motors and not spine.floating and lines["Stands"] == "yes":
            sweep = sweep_motors(spine)
            tips, lines = sweep.tips, lines | _for_a_builder(spine, sweep)
    except InfeasiblePoseError as error:
        lines["Stands"] = f"no: {error}"
    for label, text in lines.items():
        print(f"{label:<13} {text}")
    save_figure(draw_spine(spine, tensions, tips), figure)
    print(f"Saved the drawing to {figure}")
    if args.mjcf:
        write_text(args.mjcf, build_mjcf(spine))
        print(f"Saved the model to {args.mjcf}")
    return 0 if lines["Stands"] == "yes" else 1


def _legged(spine: Spine) -> tuple[dict[str, str], Array]:
    stance = inspect_stance(spine)
    causes = {"fell": "it falls", "collision": "its vertebrae touch", "diverged": "it diverges"}
    advice = "Raise the preloads, stiffen the cables or hinges, or move the feet."
    lines = {
        "Motors": ", ".join(motor.name for motor in spine.motors),
        "Stands": f"no: {causes[stance.failure]}. {advice}" if stance.failure else "yes",
    }
    if not stance.failure:
        lines["Feet"] = ", ".join(
            f"{name} {load:.3g} N" for name, load in stance.foot_loads.items()
        )
        lines["Tensions"] = (
            f"{stance.tensions.min():.4g} to {stance.tensions.max():.4g} N, standing"
        )
        lines["Sag"] = f"{1e3 * stance.sag:.1f} mm, at the middle vertebra"
    lines["Physics"] = f"{stance.integrator} with steps of {1e3 * stance.timestep:.3g} ms"
    return lines, stance.tensions


def _fixed(spine: Spine) -> tuple[dict[str, str], Array]:
    report = stage_reporter()
    found = inspect_spine(spine, report)
    report("its time step")

    def mode(value: complex) -> str:
        swing = abs(value.imag) / (2 * np.pi)
        return f"{value.real:.4g} 1/s" + f", swinging at {swing:.3g} Hz" * bool(swing > 1e-3)

    verdict = "no: it balances, but topples without feedback. Stiffen or add cables."
    span = f"{found.tensions.min():.4g} to {found.tensions.max():.4g} N"
    lines = {
        "Stands": "yes" if found.stable else verdict,
        "Pretension": f"{span} at rest, with force densities of at least {spine.pretension:g} N/m",
    }
    if spine.motors:
        ranges = zip(spine.motor_names, 1e3 * spools_of(spine).ranges, strict=True)
        lines["Motors"] = ", ".join(f"{name} ±{reach:.3g} mm" for name, reach in ranges)
        lines["Pretension"] = f"{span} at rest, with every motor at zero"
    if found.free_spins:
        lines["Free spins"] = f"{found.free_spins}, which stretch no cable and do no harm"
    if found.stiffness is not None:
        along = zip(POSE_COORDINATES[spine.dimension], found.stiffness, strict=False)
        lines["Stiffness"] = (
            ", ".join(f"{k:.4g} N/m along {axis}" for axis, k in along) + ", at the top"
        )
    lines |= {"Slowest mode": mode(found.modes[0]), "Fastest mode": mode(found.modes[-1])}
    lines["Bend range"] = ", and sideways ".join(
        f"{np.degrees(low):+.1f} to {np.degrees(high):+.1f} deg" for low, high in found.bend_ranges
    )
    try:
        integrator = choose_integrator(spine)
        lines["Physics"] = f"{integrator.name} with steps of {1e3 * integrator.timestep:.3g} ms"
    except InputError as error:
        lines["Physics"] = str(error)
    return lines, found.tensions


def _for_a_builder(spine: Spine, sweep: Sweep) -> dict[str, str]:
    """Return where the tip can rest, and what each motor must do to hold it anywhere there."""
    ends = zip("xyz", *(1e3 * f(sweep.tips, axis=0) for f in (np.min, np.max)), strict=True)
    spans = (f"{a} from {low:.0f} to {high:.0f} mm" for a, low, high in ends if high - low > 0.5)
    lines = {"Tip's reach": ", ".join(spans) + ", at rest"}
    travels = 2 * spools_of(spine).ranges
    for motor, travel, force, tension in zip(spine.motors, travels, *sweep[1:], strict=True):
        text = f"a travel of {1e3 * travel:.3g} mm and a force of {force:.3g} N"
        if radius := motor.spool_radius:
            text += f" ({np.degrees(travel / radius):.0f} deg and {force * radius:.3g} N m)"
        lines[f"Motor {motor.name}"] = f"{text}, with up to {tension:.3g} N in one cable"
    return lines
