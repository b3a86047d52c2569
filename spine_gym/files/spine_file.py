"""Spine files: the TOML format that docs/spine-files.md describes."""

import re
import tomllib
from dataclasses import asdict
from pathlib import Path
from typing import Any

import tomli_w

from spine_gym.checks import check_integer, check_number, unknown
from spine_gym.errors import InputError, KeyPath, SpineError
from spine_gym.files.text import PathLike, read_text, write_text
from spine_gym.files.toml_lines import line_of
from spine_gym.mechanics.spine import (
    MAX_BODIES,
    MAX_CABLES,
    MAX_NODES,
    Body,
    Cable,
    Node,
    Spine,
    Vector,
    at,
    point_mass_inertia,
)

FORMAT_VERSION = 1
MAX_FILE_BYTES = 2**20
STOCK_SPINES = ("ultra_2d", "ultra_2d_large", "ultra_3d")

_Table = dict[str, Any]
_DEEPEST = 16
_TEXT = re.compile(r"""#.*|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?""")  # Comments and strings
_DEEP_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{_DEEPEST}}}")
_OPTIONS = ("pretension", "travel", "bar_radius")
_MASS_KEYS = ("mass", "node_masses", "center_of_mass", "inertia", "bars")
_CABLE_LAW = ("stiffness", "damping")
_CABLE_LIMITS = ("min_rest_length", "max_rest_length", "max_tension")


def load_spine(source: PathLike | Spine) -> Spine:
    """Load a stock spine by name, or a spine file by path. A `Spine` passes through."""
    if isinstance(source, Spine):
        return source
    if not isinstance(source, str) and not hasattr(source, "__fspath__"):
        raise InputError(f"spine must be a stock name, a file path or a Spine, got {source!r}.")
    path = Path(source)
    if source in STOCK_SPINES:
        path = Path(__file__).parent / "spines" / f"{source}.toml"
    elif not path.exists():
        raise InputError(f"no such file, and {unknown('stock spine', str(source), STOCK_SPINES)}")
    text = read_text(path, MAX_FILE_BYTES)
    _refuse_deep_keys(path, text)
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise SpineError(_syntax_message(path, text, error)) from None
    try:
        return _spine(document, path.stem)
    except SpineError as error:
        where = _short_form_path(error.where, document) if "stack" in document else error.where
        raise SpineError(f"{path}, line {line_of(text, where)}: {error}", where) from None


def save_spine(spine: Spine, path: PathLike) -> None:
    """Write a spine in the full form. It loads back equal."""
    write_text(path, tomli_w.dumps(spine_document(spine)))


def spine_document(spine: Spine) -> _Table:
    """The full form of a spine, as plain data."""

    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: plain(item) for key, item in value.items() if item is not None}
        if isinstance(value, tuple | list):
            return [plain(item) for item in value]
        return value if isinstance(value, str) else float(value)

    document = asdict(spine)
    for body in document["bodies"]:
        body["nodes"] = {node["name"]: node["position"] for node in body["nodes"]}
    return {"format_version": FORMAT_VERSION, "dimension": spine.dimension, **plain(document)}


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
    elif "\ufffd" in line:
        hint = " It is in an unknown code page. Save the file as UTF-8."
    elif not line.isascii():
        hint = " Retype any curly quotes, dashes and special spaces as plain ones."
    cause = str(error).replace(found[0], "") if found else error
    return f"{path}, line {number}: not valid TOML ({cause}): {line.strip()[:80]!r}.{hint}"


def _spine(document: _Table, default_name: str) -> Spine:
    _refuse_undecoded(document)
    with at("format_version"):
        version = document.get("format_version", FORMAT_VERSION)
        if check_integer("format_version", version, 1) > FORMAT_VERSION:
            raise InputError(f"format_version {version} is newer than this release. Upgrade it.")
    short, full = ("vertebra", "stack"), ("bodies", "cables")
    form, other = (short, full) if "vertebra" in document or "stack" in document else (full, short)
    optional = ("name", "gravity", "cable_defaults", *_OPTIONS, *other)
    _check_keys(document, ("format_version", "dimension", *form), optional)
    for key in other:
        if key in document:
            raise SpineError("use [vertebra] and [stack], or [[bodies]] and [[cables]].", (key,))
    with at("dimension"):
        dimension = check_integer("dimension", document["dimension"], 2, 3)
    defaults = document.get("cable_defaults", {})
    with at("cable_defaults"):
        _check_keys(defaults, (), _CABLE_LAW + _CABLE_LIMITS)
    for key, value in defaults.items():
        with at("cable_defaults", key):
            check_number(key, value, above=key not in ("damping", "min_rest_length"))
    gravity = (0.0,) * (dimension - 1) + (-9.81,)
    if "gravity" in document:
        gravity = _vector(document, "gravity", dimension)
    bodies, cables = (_stacked if form is short else _listed)(document, dimension, defaults)
    options = {key: document[key] for key in _OPTIONS if key in document}
    return Spine(document.get("name", default_name), bodies, cables, gravity, **options)


def _listed(
    document: _Table, dimension: int, defaults: _Table
) -> tuple[tuple[Body, ...], tuple[Cable, ...]]:
    bodies, cables = [], []
    for index, table in enumerate(_items(document, "bodies", MAX_BODIES)):
        with at("bodies", index):
            _check_keys(table, ("name", "position", "nodes"), _MASS_KEYS)
            position = _vector(table, "position", dimension)
            bodies.append(Body(table["name"], position, **_shape(table, dimension)))
    for index, table in enumerate(_items(document, "cables", MAX_CABLES)):
        with at("cables", index):
            law = _cable_law(table, defaults, ("name",))
            with at("start"):
                start = _pair(table["start"], "start must be [body, node]")
            with at("end"):
                end = _pair(table["end"], "end must be [body, node]")
            cables.append(Cable(table.get("name", f"cable{index + 1}"), start, end, **law))
    return tuple(bodies), tuple(cables)


def _stacked(
    document: _Table, dimension: int, defaults: _Table
) -> tuple[tuple[Body, ...], tuple[Cable, ...]]:
    with at("vertebra"):
        _check_keys(document["vertebra"], ("nodes",), _MASS_KEYS)
        shape = _shape(document["vertebra"], dimension)
    stack = document["stack"]
    with at("stack"):
        _check_keys(stack, ("count", "spacing", "routing"), ())
        with at("count"):
            count = check_integer("count", stack["count"], 1, MAX_BODIES - 1)
        if isinstance(stack["spacing"], list):
            spacing = _vector(stack, "spacing", dimension)
        else:
            with at("spacing"):
                height = check_number("spacing", stack["spacing"], above=True)
            spacing = (0.0,) * (dimension - 1) + (height,)
        routes = []
        for index, route in enumerate(_items(stack, "routing", MAX_CABLES // count)):
            with at("routing", index):
                ends = route
                if isinstance(route, dict):
                    law = _cable_law(route, defaults, ())
                    ends = [route["start"], route["end"]]
                else:
                    law = _cable_law({"start": "", "end": ""}, defaults, ())
                routes.append((*_pair(ends, "a route must be [lower node, upper node]"), law))
    names = ["base", *(f"vertebra{j}" for j in range(1, count + 1))]
    bodies = tuple(
        Body(name, tuple(round(j * x, 12) for x in spacing), **shape)
        for j, name in enumerate(names)
    )
    cables = tuple(
        Cable(f"cable{gap * len(routes) + i + 1}", (names[gap], low), (names[gap + 1], up), **law)
        for gap in range(count)
        for i, (low, up, law) in enumerate(routes)
    )
    return bodies, cables


def _short_form_path(where: KeyPath, document: _Table) -> KeyPath:
    """Trace a path in the expanded spine back to the short form that made it."""
    if len(where) < 2 or where[0] in document:
        return where
    if where[0] == "cables":
        return ("stack", "routing", int(where[1]) % len(document["stack"]["routing"]))
    return ("vertebra", *where[2:])


def _shape(table: _Table, dimension: int) -> _Table:
    """The arguments of `Body` that describe its nodes, mass and bars."""
    with at("nodes"):
        if not isinstance(table["nodes"], dict) or not table["nodes"]:
            raise InputError("nodes must be a table of named points, as in { a1 = [0.0, 0.1] }.")
        check_integer("the number of nodes", len(table["nodes"]), 1, MAX_NODES)
        nodes = tuple(Node(n, _vector(table["nodes"], n, dimension)) for n in table["nodes"])
    shape = {"nodes": nodes, "mass": table.get("mass")}
    if "center_of_mass" in table:
        shape["center_of_mass"] = _vector(table, "center_of_mass", dimension)
    if "inertia" in table:
        given = table["inertia"] if isinstance(table["inertia"], list) else [table["inertia"]]
        moments = given + [0.0] * 3 if dimension == 3 and len(given) == 3 else given
        shape["inertia"] = _vector({"inertia": moments}, "inertia", 1 if dimension == 2 else 6)
    if "bars" in table:
        bars = _items(table, "bars", MAX_CABLES)
        with at("bars"):
            shape["bars"] = tuple(_pair(bar, "a bar must be [node, node]") for bar in bars)
    if "node_masses" in table:
        with at("node_masses"):
            if table.keys() & {"mass", "center_of_mass", "inertia"}:
                raise InputError("give node_masses alone, without mass, center_of_mass or inertia.")
            _check_keys(table["node_masses"], tuple(table["nodes"]), ())
            masses = [
                check_number(f"the mass of {n.name!r}", table["node_masses"][n.name], above=True)
                for n in nodes
            ]
        center, inertia = point_mass_inertia([node.position for node in nodes], masses)
        shape.update(mass=sum(masses), center_of_mass=center, inertia=inertia)
    return shape


def _cable_law(table: _Table, defaults: _Table, extra: tuple[str, ...]) -> _Table:
    _check_keys(table, ("start", "end"), _CABLE_LAW + _CABLE_LIMITS + extra)
    law = defaults | {key: table[key] for key in _CABLE_LAW + _CABLE_LIMITS if key in table}
    for key in _CABLE_LAW:
        if key not in law:
            raise InputError(f"missing key {key!r}. Give it for the cable or in [cable_defaults].")
    return law


def _check_keys(table: object, required: tuple[str, ...], optional: tuple[str, ...]) -> None:
    if not isinstance(table, dict):
        raise SpineError(f"expected a table with keys from: {', '.join(required + optional)}.")
    for key in table:
        if key not in required + optional:
            raise SpineError(unknown("key", key, required + optional), (key,))
    for key in required:
        if key not in table:
            raise SpineError(f"missing key {key!r}. Add it.")


def _items(table: _Table, key: str, limit: int) -> list[Any]:
    if not isinstance(table[key], list):
        raise SpineError(f"{key} must be a list.", (key,))
    if len(table[key]) > limit:
        raise SpineError(f"{key} has {len(table[key])} entries; the limit is {limit}.", (key,))
    return list(table[key])


def _vector(table: _Table, key: str, size: int) -> Vector:
    with at(key):
        if not isinstance(table[key], list) or len(table[key]) != size:
            raise InputError(
                f"{key} must be a list of {size} numbers, with decimal points, got {table[key]!r}."
            )
        return tuple(check_number(key, value, -1e12, 1e12) for value in table[key])


def _pair(value: object, rule: str) -> tuple[str, str]:
    match value:
        case [str(first), str(second)]:
            return first, second
    raise InputError(f"{rule}, two names in quotes, got {value!r}.")


def _refuse_undecoded(value: object, where: KeyPath = ()) -> None:
    """A legacy code page is harmless in a comment, but would be a guess in a name."""
    if len(where) > _DEEPEST:
        raise SpineError(f"tables and lists are nested over {_DEEPEST} deep.", where)
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            _refuse_undecoded(key, (*where, key))
            _refuse_undecoded(item, (*where, key))
    elif isinstance(value, str) and "\ufffd" in value:
        raise SpineError(f"{value!r} is in an unknown code page. Save the file as UTF-8.", where)
