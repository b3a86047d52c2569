"""MkDocs hooks that fill the API page, and turn equations into MathML, which needs no script."""

import html
import importlib
import inspect
import re
from typing import Any

from latex2mathml.converter import convert

_MODULES = (
    "spine_gym",
    "baselines",
    "baselines.mpc",
    "baselines.classic",
    "baselines.gaits",
    "baselines.planning",
)
_OTHERS = {
    "spine_gym.tasks.base": ("BaseTask",),
    "spine_gym.differentiable.torch_env": ("TorchEnv",),
    "spine_gym.engine.tensors": ("torch_simulate",),
    "baselines.mpc.printed": ("IsMpcProgram", "SmoothingMpcProgram"),
    "baselines.rl.vec_env": ("SpineVecEnv",),
}
_OPTIONS = (
    "baselines.mpc.problem.PaperSettings",
    "baselines.mpc.problem.IsMpcSettings",
    "baselines.mpc.problem.SmoothingMpcSettings",
    "baselines.mpc.id_mpc.IdMpcSettings",
    "baselines.planning.nmpc.NmpcSettings",
    "baselines.planning.mppi.TipMppiSettings",
    "baselines.classic.tip.TipPidSettings",
    "baselines.classic.camera_pid.CameraPidSettings",
    "baselines.controller.safety.FilterSettings",
    "baselines.rl.settings.TrainingSettings",
    "baselines.rl.losses.Loss",
)
_EQUATION = re.compile(r'(<(span|div) class="arithmatex">)\\[(\[](.*?)\\[)\]](</\2>)', re.DOTALL)


def on_page_markdown(markdown: str, **_: Any) -> str:
    return markdown.replace("<!-- api -->", _api()) if "<!-- api -->" in markdown else markdown


def on_page_content(page_html: str, **_: Any) -> str:
    def as_mathml(found: re.Match[str]) -> str:
        display = "block" if found[2] == "div" else "inline"
        return f"{found[1]}{convert(html.unescape(found[3]), display=display)}{found[4]}"

    return _EQUATION.sub(as_mathml, page_html)


def _api() -> str:
    """Each name is documented from where it is defined, under the name that users import."""
    lines = []
    for name in _MODULES:
        module = importlib.import_module(name)
        lines.append(f"## `{name}`")
        for member in module.__all__:
            own = inspect.unwrap(getattr(module, member))
            if callable(own):
                lines.append(_entry(f"{own.__module__}.{own.__name__}", member))
            else:
                lines.append(f"### `{member}`\n\n`{own!r}`")
    for name, members in _OTHERS.items():
        lines += [f"## `{name}`", *(_entry(f"{name}.{member}", member) for member in members)]
    lines += ["## Options", *(_entry(path, path.rpartition(".")[2]) for path in _OPTIONS)]
    return "\n\n".join(lines)


def _entry(path: str, name: str) -> str:
    return f"::: {path}\n    options:\n      show_root_full_path: false\n      toc_label: {name}"
