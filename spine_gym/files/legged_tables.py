"""The tables of a spine file that a legged robot has: its parts, its feet and its motors."""

from dataclasses import replace
from typing import Any

from spine_gym.checks import check_choice
from spine_gym.errors import InputError, SpineError
from spine_gym.files.toml_values import Table, check_keys, items, pair, vector
from spine_gym.mechanics.parts import Body, Cable, Feet, Hinge, Motor, Node
from spine_gym.mechanics.validation import MAX_CABLES, at


def part_keys(table: Table) -> Table:
    """The arguments of `Body` that join it to a parent or make it a block."""
    found: Table = {"parent": table.get("parent")}
    if "box" in table:
        found["box"] = vector(table, "box", 3)
    if "hinge" in table:
        with at("hinge"):
            check_keys(table["hinge"], ("axis", "stiffness", "damping"), ("max_torque", "inertia"))
            found["hinge"] = Hinge(**table["hinge"] | {"axis": vector(table["hinge"], "axis", 3)})
    return found


def moved_nodes(
    bodies: tuple[Body, ...], cables: tuple[Cable, ...], names: list[Any]
) -> tuple[tuple[Body, ...], tuple[Cable, ...]]:
    """Move nodes, with their cables, to the last body from its parent. They stay where they are."""
    *others, part = bodies
    parent = next(body for body in others if body.name == part.parent)
    for name in names:
        check_choice(f"node of {parent.name!r}:", name, [node.name for node in parent.nodes])
    shift = [a - b for a, b in zip(parent.position, part.position, strict=True)]
    taken = (
        Node(node.name, tuple(round(a + b, 12) for a, b in zip(node.position, shift, strict=True)))
        for node in parent.nodes
        if node.name in names
    )
    left = replace(parent, nodes=tuple(node for node in parent.nodes if node.name not in names))

    def moved(end: tuple[str, str]) -> tuple[str, str]:
        return (part.name, end[1]) if end[0] == parent.name and end[1] in names else end

    return (
        (
            *(left if body is parent else body for body in others),
            replace(part, nodes=(*part.nodes, *taken)),
        ),
        tuple(
            replace(c, start=moved(c.start), end=moved(c.end), via=tuple(map(moved, c.via)))
            for c in cables
        ),
    )


def feet_and_motors(document: Table, cables: tuple[Cable, ...]) -> Table:
    """The arguments of `Spine` of those names."""
    found: Table = {}
    if "feet" in document:
        with at("feet"):
            table, nodes = document["feet"], []
            check_keys(table, ("nodes", "radius", "friction"), ())
            for index, node in enumerate(items(table, "nodes", 12)):
                with at("nodes", index):
                    nodes.append(pair(node, "a foot must be [body, node]"))
            found["feet"] = Feet(tuple(nodes), table["radius"], table["friction"])
    motors = []
    for index, table in enumerate(
        items(document, "motors", MAX_CABLES) if "motors" in document else ()
    ):
        with at("motors", index):
            check_keys(table, ("name", "speed"), ("cables", "hinge", "angle", "spool_radius"))
            motors.append(
                Motor(**table | {"cables": _driven(table.get("cables", {}), document, cables)})
            )
    return found | {"motors": tuple(motors)}


def _driven(
    table: object, document: Table, cables: tuple[Cable, ...]
) -> tuple[tuple[str, float], ...]:
    """A route's name stands for its cable in every gap."""
    if not isinstance(table, dict):
        raise SpineError("cables must be a table of fractions, as in { top = 0.1 }.", ("cables",))
    routing = document["stack"]["routing"] if "stack" in document else []
    routed = cables[: document["stack"]["count"] * len(routing)] if routing else ()
    sets = {
        str(route["name"]): [cable.name for cable in routed[index :: len(routing)]]
        for index, route in enumerate(routing)
        if isinstance(route, dict) and "name" in route
    }
    sets |= {str(cable.name): [cable.name] for cable in cables}
    with at("cables"):
        for name in table:
            check_choice("route or cable", name, sets)
        driven = [(cable, fraction) for name, fraction in table.items() for cable in sets[name]]
        if len(dict(driven)) < len(driven):
            raise InputError("a cable is named twice, once by its route. Remove one.")
    return tuple(driven)
