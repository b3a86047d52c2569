"""Spine files: the TOML format that docs/spine-files.md describes."""

import itertools
import math
import re
import tomllib
from dataclasses import asdict
from pathlib import Path
from typing import Any

import tomli_w

from spine_gym.checks import check_choice, check_integer, check_number, unknown
from spine_gym.errors import InputError, KeyPath, SpineError
from spine_gym.files import legged_tables
from spine_gym.files.text import PathLike, read_text, write_text
from spine_gym.files.toml_lines import line_of
from spine_gym.files.toml_values import Table, check_keys, items, pair, vector
from spine_gym.mechanics.assembly import SPOOL_KEYS
from spine_gym.mechanics.inertia import point_mass_inertia
from spine_gym.mechanics.parts import Body, Cable, Camera, Node
from spine_gym.mechanics.spine import Spine
from spine_gym.mechanics.validation import MAX_BODIES, MAX_CABLES, MAX_NODES, MAX_SEGMENTS, at

# Version 2 adds legged robots, 3 the values of a real rig, 4 a fixed spine's motors and their
# speed, and 5 tendons, spools and markers. A file takes the least that it needs.
FORMAT_VERSION = 5
MAX_FILE_BYTES = 2**20
STOCK_SPINES = ("ultra_2d", "ultra_2d_large", "ultra_3d")
STOCK_ROBOTS = ("laika", "belka")
STOCK_NAMES = (*STOCK_SPINES, *STOCK_ROBOTS, "trunk", "tendon_trunk")

_DEEPEST = 16
_TEXT = re.compile(r"""#.*|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?""")  # Comments and strings
_DEEP_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{_DEEPEST}}}")
_SHORT_LIST = re.compile(r"\[\n((?: +[^ \[\]{\n].*,\n){1,6}) *\]")  # Of numbers or names
_OPTIONS = (
    "pretension",
    "travel",
    "bar_radius",
    "floating",
    "motor_lag",
    "motor_delay",
    "motor_speed",
)
_MASS_KEYS = ("mass", "node_masses", "center_of_mass", "inertia", "bars")
_PART_KEYS = ("parent", "hinge", "box")
_LEGGED = ("parts", "feet", "motors")
_CABLE_LAW = ("stiffness", "damping")
_CABLE_LIMITS = ("min_rest_length", "max_rest_length", "max_tension", "preload", *SPOOL_KEYS)


def load_spine(source: PathLike | Spine) -> Spine:
    """Load a stock spine by name, or a spine file by path. A `Spine` passes through."""
    if isinstance(source, Spine):
        return source
    if not isinstance(source, str) and not hasattr(source, "__fspath__"):
        raise InputError(f"spine must be a stock name, a file path or a Spine, got {source!r}.")
    path = Path(source)
    if source in STOCK_NAMES:
        path = Path(__file__).parent / "spines" / f"{source}.toml"
    elif not path.exists():
        raise InputError(f"no such file, and {unknown('stock spine', str(source), STOCK_NAMES)}")
    text = read_text(path, MAX_FILE_BYTES)
    _refuse_deep_keys(path, text)
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise SpineError(_syntax_message(path, text, error)) from None
    try:
        return _spine(document, path.stem)
    except SpineError as error:
        where = _path_in_file(error.where, document)
        raise SpineError(f"{path}, line {line_of(text, where)}: {error}", where) from None


def save_spine(spine: PathLike | Spine, path: PathLike) -> None:
    """Write a spine in the full form. It loads back equal."""
    text = tomli_w.dumps(spine_document(load_spine(spine)))
    write_text(path, _SHORT_LIST.sub(_on_one_line, text))


def _on_one_line(found: re.Match[str]) -> str:
    return f"[{', '.join(line.strip().removesuffix(',') for line in found[1].splitlines())}]"


def spine_document(spine: Spine) -> Table:
    """The full form of a spine, as plain data."""

    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: plain(item) for key, item in value.items() if item is not None}
        if isinstance(value, tuple | list):
            return [plain(item) for item in value]
        return value if isinstance(value, str | bool) else float(value)

    document = asdict(spine)
    for body in document["bodies"]:
        body["nodes"] = {node["name"]: node["position"] for node in body["nodes"]}
    for cable in document["cables"]:
        cable["via"] = cable["via"] or None
    for motor in document["motors"]:
        motor["cables"] = dict(motor["cables"]) or None
    if not spine.floating:
        del document["floating"]
    if not spine.motors:
        del document["motors"]
    return {
        "format_version": _newest_key(spine)[0],
        "dimension": spine.dimension,
        **plain(document),
    }


def _newest_key(spine: Spine, is_read: bool = False) -> tuple[int, str]:
    """Return the least version that can hold a spine, and a key that needs it.

    A spool's radius changes no physics, so a file that `is_read` may have one at any version.
    """
    used = {
        (5, "via"): spine.has_tendons,
        (5, "spool_radius"): not is_read and any(motor.spool_radius for motor in spine.motors),
        (5, "marker"): spine.camera and spine.camera.marker,
        (4, "motor_speed"): spine.motor_speed,
        (4, "motors"): spine.motors and not spine.floating,
        **{(3, str(where[-1])): True for where in spine.rig_keys},
        (2, "floating"): spine.floating,
    }
    return next((key for key, is_used in used.items() if is_used), (1, ""))


def _refuse_deep_keys(path: Path, text: str) -> None:
    """The TOML parser's time and memory grow as the square of a dotted key's length."""
    bare = _TEXT.sub(lambda found: "" if found[0][0] == "#" else "x", text)
    if found := _DEEP_KEY.search(bare):
        line = bare.count("\n", 0, found.start()) + 1
        raise SpineError(
            f"{path}, line {line}: a key has over {_DEEPEST} dotted parts. Shorten it."
        )


def _syntax_message(path: Path, text: str, error: Exception) -> str:
    found = re.search(r" \(at line (\d+), column \d+\)", str(error))
    number = int(found[1]) if found else text.count("\n") + 1
    line = text.split("\n")[number - 1]
    hint = ""
    if re.search(r"=\s*-?\d+,\d", line):
        hint = " Write decimals with a point, as in 0.13."
    elif not line.isascii():
        hint = " Retype any curly quotes, dashes and special spaces as plain ones."
    cause = str(error).replace(found[0], "") if found else error
    return f"{path}, line {number}: not valid TOML ({cause}): {line.strip()[:80]!r}.{hint}"


def _spine(document: Table, default_name: str) -> Spine:
    _refuse_deep_nesting(document)
    with at("format_version"):
        version = document.get("format_version", FORMAT_VERSION)
        if check_integer("format_version", version, 1) > FORMAT_VERSION:
            raise InputError(f"format_version {version} is newer than this release. Upgrade it.")
    short, full = ("vertebra", "stack"), ("bodies", "cables")
    form, other = (short, full) if "vertebra" in document or "stack" in document else (full, short)
    optional = ("name", "gravity", "cable_defaults", "camera", *_OPTIONS, *_LEGGED, *other)
    check_keys(document, ("format_version", "dimension", *form), optional)
    for key in other:
        if key in document and key != "cables":
            raise SpineError("use [vertebra] and [stack], or [[bodies]] and [[cables]].", (key,))
    for key in ("floating", *_LEGGED):
        needed = 4 if key == "motors" and not document.get("floating") else 2
        if key in document and version < 2:
            raise SpineError(f"{key} needs format_version = {needed}.", (key,))
    with at("dimension"):
        dimension = check_integer("dimension", document["dimension"], 2, 3)
    defaults = document.get("cable_defaults", {})
    with at("cable_defaults"):
        check_keys(defaults, (), _CABLE_LAW + _CABLE_LIMITS)
    for key, value in defaults.items():
        with at("cable_defaults", key):
            may_be_zero = key in ("damping", "min_rest_length", "preload", "backlash")
            check_number(key, value, -10.0 if key == "offset" else 0.0, above=not may_be_zero)
    gravity = (0.0,) * (dimension - 1) + (-9.81,)
    if "gravity" in document:
        gravity = vector(document, "gravity", dimension)
    bodies, cables = (_stacked if form is short else _listed)(document, dimension, defaults)
    if form is short and "cables" in document:
        cables += _listed_cables(document, defaults, len(cables))
    if "parts" in document:
        bodies, cables = _with_parts(document, dimension, bodies, cables)
    options = {key: document[key] for key in _OPTIONS if key in document}
    options |= legged_tables.feet_and_motors(document, cables)
    if "camera" in document:
        with at("camera"):
            options["camera"] = _camera(document["camera"], dimension)
    spine = Spine(document.get("name", default_name), bodies, cables, gravity, **options)
    needed, cause = _newest_key(spine, is_read=True)
    if form is short and "cables" in document and needed < 5:
        needed, cause = 5, "[[cables]] beside a [stack]"
    if needed > version:
        raise SpineError(f"{cause} needs format_version = {needed}.", ("format_version",))
    return spine


def _camera(table: Table, dimension: int) -> Camera:
    check_keys(table, (), ("position", "angles", "delay", "marker"))
    sizes = {"position": dimension, "angles": 1 if dimension == 2 else 3}
    frame = {k: vector(table, k, n) if k in table else (0.0,) * n for k, n in sizes.items()}
    marker = vector(table, "marker", dimension) if "marker" in table else None
    with at("delay"):
        delay = check_number("delay", table["delay"], -100.0, 100.0) if "delay" in table else None
    return Camera(frame["position"], frame["angles"], delay, marker)


def _listed(
    document: Table, dimension: int, defaults: Table
) -> tuple[tuple[Body, ...], tuple[Cable, ...]]:
    bodies = []
    for index, table in enumerate(items(document, "bodies", MAX_BODIES)):
        with at("bodies", index):
            check_keys(table, ("name", "position", "nodes"), _MASS_KEYS + _PART_KEYS)
            position = vector(table, "position", dimension)
            bodies.append(Body(table["name"], position, **_shape(table, dimension)))
    return tuple(bodies), _listed_cables(document, defaults, 0)


def _listed_cables(document: Table, defaults: Table, earlier: int) -> tuple[Cable, ...]:
    cables = []
    for index, table in enumerate(items(document, "cables", MAX_CABLES)):
        with at("cables", earlier + index):
            law = _cable_law(table, defaults, ("name", "via"))
            for key in ("start", "end"):
                with at(key):
                    law[key] = pair(table[key], f"{key} must be [body, node]")
            passed = items(table, "via", MAX_SEGMENTS) if "via" in table else ()
            with at("via"):
                via = tuple(pair(node, "each entry of via must be [body, node]") for node in passed)
            cables.append(Cable(table.get("name", f"cable{earlier + index + 1}"), **law, via=via))
    return tuple(cables)


def _stacked(
    document: Table, dimension: int, defaults: Table
) -> tuple[tuple[Body, ...], tuple[Cable, ...]]:
    with at("vertebra"):
        check_keys(document["vertebra"], ("nodes",), _MASS_KEYS)
        shape = _shape(document["vertebra"], dimension)
    stack = document["stack"]
    with at("stack"):
        check_keys(stack, ("count", "spacing", "routing"), ("masses",))
        with at("count"):
            count = check_integer("count", stack["count"], 1, MAX_BODIES - 1)
        if isinstance(stack["spacing"], list):
            spacing = vector(stack, "spacing", dimension)
        else:
            with at("spacing"):
                height = check_number("spacing", stack["spacing"], -math.inf)
                if height <= 0:
                    raise InputError(
                        f"spacing must be above 0, got {height:g}. For a spine that hangs, write a "
                        f"vector, such as {[0] * (dimension - 1) + [height or -0.1]}."
                    )
            spacing = (0.0,) * (dimension - 1) + (height,)
        routes = []
        for index, route in enumerate(items(stack, "routing", MAX_CABLES // count)):
            with at("routing", index):
                ends = route
                if isinstance(route, dict):
                    law = _cable_law(route, defaults, ("name",)) | {"name": route.get("name")}
                    ends = [route["start"], route["end"]]
                else:
                    law = _cable_law({"start": "", "end": ""}, defaults, ())
                routes.append((*pair(ends, "a route must be [lower node, upper node]"), law))
    names = ["base", *(f"vertebra{j}" for j in range(1, count + 1))]
    with at("stack"):
        if "masses" in stack and "inertia" in shape:
            raise SpineError("masses cannot go with an inertia or node_masses.", ("masses",))
        masses = (
            vector(stack, "masses", count + 1)
            if "masses" in stack
            else [shape["mass"]] * (count + 1)
        )
    shapes: list[Table] = [shape | {"mass": mass} for mass in masses]
    bodies = tuple(
        Body(name, tuple(round(j * x, 12) for x in spacing), **shapes[j])
        for j, name in enumerate(names)
    )
    cables = []
    for gap, (index, (low, up, law)) in itertools.product(range(count), enumerate(routes)):
        name = (
            f"{law['name']}{gap + 1}"
            if law.get("name")
            else f"cable{gap * len(routes) + index + 1}"
        )
        own: Table = dict(law, name=name, start=(names[gap], low), end=(names[gap + 1], up))
        cables.append(Cable(**own))
    return bodies, tuple(cables)


def _with_parts(
    document: Table, dimension: int, bodies: tuple[Body, ...], cables: tuple[Cable, ...]
) -> tuple[tuple[Body, ...], tuple[Cable, ...]]:
    """Add [[parts]]: bodies placed relative to a parent, from which they may take nodes."""
    for index, table in enumerate(items(document, "parts", MAX_BODIES)):
        with at("parts", index):
            check_keys(
                table,
                ("name", "parent", "nodes"),
                ("offset", "takes", *_MASS_KEYS, *_PART_KEYS[1:]),
            )
            with at("parent"):
                check_choice("parent", table["parent"], [body.name for body in bodies])
            parent = next(body for body in bodies if body.name == table["parent"])
            offset = vector(table, "offset", dimension) if "offset" in table else (0.0,) * dimension
            position = tuple(round(a + b, 12) for a, b in zip(parent.position, offset, strict=True))
            part = Body(table["name"], position, **_shape(table, dimension))
            with at("takes"):
                taken = items(table, "takes", MAX_NODES) if "takes" in table else []
                bodies, cables = legged_tables.moved_nodes((*bodies, part), cables, taken)
    return bodies, cables


def _path_in_file(where: KeyPath, document: Table) -> KeyPath:
    """Trace a path in the expanded spine back to the table that made it."""
    if len(where) < 2 or where[0] not in ("bodies", "cables"):
        return where
    index, stack = int(where[1]), document.get("stack")
    if where[0] == "cables":
        routed = stack["count"] * len(stack["routing"]) if stack else 0
        if index < routed:
            return ("stack", "routing", index % len(document["stack"]["routing"]))
        return ("cables", index - routed, *where[2:])
    listed = stack["count"] + 1 if stack else len(document["bodies"])
    if index >= listed:
        return ("parts", index - listed, *where[2:])
    if stack and where[2:] == ("mass",) and "masses" in stack:
        return ("stack", "masses")
    return ("vertebra", *where[2:]) if stack else where


def _shape(table: Table, dimension: int) -> Table:
    """The arguments of `Body` that describe its nodes, mass and bars."""
    with at("nodes"):
        if not isinstance(table["nodes"], dict) or not table["nodes"]:
            raise InputError("nodes must be a table of named points, as in { a1 = [0.0, 0.1] }.")
        check_integer("the number of nodes", len(table["nodes"]), 1, MAX_NODES)
        nodes = tuple(Node(n, vector(table["nodes"], n, dimension)) for n in table["nodes"])
    shape = {"nodes": nodes, "mass": table.get("mass")}
    shape |= legged_tables.part_keys(table)
    if "center_of_mass" in table:
        shape["center_of_mass"] = vector(table, "center_of_mass", dimension)
    if "inertia" in table:
        given = table["inertia"] if isinstance(table["inertia"], list) else [table["inertia"]]
        moments = given + [0.0] * 3 if dimension == 3 and len(given) == 3 else given
        shape["inertia"] = vector({"inertia": moments}, "inertia", 1 if dimension == 2 else 6)
    if "bars" in table:
        bars = items(table, "bars", MAX_CABLES)
        with at("bars"):
            shape["bars"] = tuple(pair(bar, "a bar must be [node, node]") for bar in bars)
    if "node_masses" in table:
        with at("node_masses"):
            if table.keys() & {"mass", "center_of_mass", "inertia"}:
                raise InputError("give node_masses alone, without mass, center_of_mass or inertia.")
            check_keys(table["node_masses"], tuple(table["nodes"]), ())
            masses = [
                check_number(f"the mass of {n.name!r}", table["node_masses"][n.name], above=True)
                for n in nodes
            ]
        center, inertia = point_mass_inertia([node.position for node in nodes], masses)
        shape.update(mass=sum(masses), center_of_mass=center, inertia=inertia)
    return shape


def _cable_law(table: Table, defaults: Table, extra: tuple[str, ...]) -> Table:
    check_keys(table, ("start", "end"), _CABLE_LAW + _CABLE_LIMITS + extra)
    law = defaults | {key: table[key] for key in _CABLE_LAW + _CABLE_LIMITS if key in table}
    for key in _CABLE_LAW:
        if key not in law:
            raise InputError(f"missing key {key!r}. Give it for the cable or in [cable_defaults].")
    return law


def _refuse_deep_nesting(value: object, where: KeyPath = ()) -> None:
    if len(where) > _DEEPEST:
        raise SpineError(f"tables and lists are nested over {_DEEPEST} deep.", where)
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            _refuse_deep_nesting(item, (*where, key))
