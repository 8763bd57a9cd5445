"""Derive every kernel of `runtime.model.interface`, and number its input and output rows."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ddehb.codegen.checks.problem import Problem
from ddehb.codegen.checks.size import check_derivatives
from ddehb.codegen.graph import nodes
from ddehb.codegen.graph.derivatives import gradients, with_shared_powers
from ddehb.codegen.graph.functions import FUNCTIONS
from ddehb.codegen.graph.magnitudes import BEYOND_DOUBLES
from ddehb.codegen.graph.nodes import ZERO, Node, leaves, postorder
from ddehb.codegen.graph.switches import STEPS, switching_functions
from ddehb.codegen.kernels.families import Family, Member, families
from ddehb.runtime.model.interface import Description
from ddehb.runtime.support.errors import DeclarationError

Key = tuple[int, ...]  # an entry of one of the description's tables


@dataclass(frozen=True)
class Block:
    """Expressions that are computed together. Each list has one item per member of their family."""

    expressions: list[Node]
    rows: list[list[int]]  # the output rows of each expression
    leaves: dict[Node, list[Any]]  # input rows, parameter indices or coefficients


@dataclass(frozen=True)
class _Entry:
    """One output of a family: the derivative of its `position`th expression `by` these leaves."""

    position: int
    by: tuple[Node, ...]
    expression: Node


_Derived = list[tuple[Family, list[_Entry]]]


def plan(problem: Problem, **labels: Any) -> tuple[Description, dict[str, list[Block]]]:
    """The description and the kernels. `labels` are the description's fields for people."""
    now = [(state, 0) for state in range(len(problem.rhs))]
    taps = _numbered(now + sorted(set(_taps_in(problem.rhs + problem.switches)) - set(now)))
    output_taps = _numbered(_taps_in(problem.outputs))
    rhs, delays = _grouped(problem.rhs), _grouped(problem.delays)
    jacobian = _differentiated(rhs, "tap")
    final_jacobian = [(family, _finished(family, entries)) for family, entries in jacobian]
    switches = _grouped(problem.switches)
    shifted = [(family, _shifted(entries)) for family, entries in final_jacobian]
    shifted_taps = _numbered(sorted(_shifted_taps_in(shifted)))

    def tap_row(member: Member, tap: Node) -> int:
        return taps[member.leaves[tap]]

    derived: dict[str, tuple[_Derived, Callable[[Member, Node], int]]] = {
        "rhs": (rhs, tap_row),
        "jacobian": (final_jacobian, tap_row),
        "shifted_jacobian": (shifted, lambda member, tap: shifted_taps[_shifted_tap(member, tap)]),
        "hessian": (_differentiated(jacobian, "tap"), tap_row),
        "parameter_jacobian": (_differentiated(rhs, "parameter"), tap_row),
        "outputs": (_grouped(problem.outputs), lambda member, tap: output_taps[member.leaves[tap]]),
        "history": (_grouped(problem.history), tap_row),
        "initial": (_grouped(problem.initial), tap_row),
        "delays": (delays, tap_row),
        "delay_jacobian": (_differentiated(delays, "parameter"), tap_row),
        "switches": (switches, tap_row),
        "switch_jacobian": (_differentiated(switches, "tap"), tap_row),
        "switch_parameter_jacobian": (_differentiated(switches, "parameter"), tap_row),
        "guards": (_grouped(list(problem.guards)), tap_row),
    }
    tables, kernels = {}, {}
    for name, (parts, input_row) in derived.items():
        tables[name], kernels[name] = _laid_out(parts, taps, input_row)
    description = Description(
        **labels,
        delays=tuple(problem.delay_texts),
        taps=tuple(taps),
        jacobian=tables["jacobian"],
        shifted_taps=tuple(shifted_taps),
        hessian=tables["hessian"],
        parameter_jacobian=tables["parameter_jacobian"],
        delay_jacobian=tables["delay_jacobian"],
        output_taps=tuple(output_taps),
        guards=tuple(problem.guards.values()),
        guarded_parameters=tuple(sorted(p.value for p in leaves(problem.guards, "parameter"))),
        smooth=not problem.switches,
        rhs_work=sum(map(_work, postorder(problem.rhs))),
        switches=len(problem.switches),
        switch_jacobian=tables["switch_jacobian"],
        switch_parameter_jacobian=tables["switch_parameter_jacobian"],
        sums=problem.sums,
        pulled_sums=problem.pulled_sums,
        angles=problem.angles,
        rotations=problem.rotations,
    )
    return description, kernels


def _work(node: Node) -> int:
    """What an operation costs, in about nanoseconds."""
    if node.op == "pow":
        return 5 if nodes.is_integer(node.args[1]) else 40
    return 30 if node.op in FUNCTIONS else int(node.op in ("add", "mul"))


def _numbered(keys: Sequence[Key]) -> dict[Any, int]:
    return {key: index for index, key in enumerate(keys)}


def _taps_in(expressions: Sequence[Node]) -> list[Key]:
    return sorted(tap.value for tap in leaves(expressions, "tap"))


def _grouped(expressions: Sequence[Node]) -> _Derived:
    return [
        (family, [_Entry(position, (), node) for position, node in enumerate(family.expressions)])
        for family in families(expressions)
    ]


def _differentiated(parts: _Derived, op: str) -> _Derived:
    """One more derivative of each entry. Of two equal mixed derivatives only one is kept."""
    _check_size(parts, op)
    result = []
    for family, entries in parts:
        slopes = gradients([entry.expression for entry in entries], op)
        derived = [
            _Entry(entry.position, (*entry.by, leaf), slope)
            for entry, gradient in zip(entries, slopes, strict=True)
            for leaf, slope in gradient.items()
            if not entry.by or entry.by[0].value <= leaf.value
        ]
        result.append((family, derived))
    return result


def _check_size(parts: _Derived, op: str) -> None:
    """Count the derivatives before any is taken, so that a refusal comes at once."""
    written = total = 0
    for family, entries in parts:
        counts = nodes.leaf_counts([entry.expression for entry in entries], op)
        count = sum(counts) // (2 if entries and entries[0].by else 1)
        written, total = written + count, total + count * len(family.members)
    check_derivatives(total, written)


def _finished(family: Family, entries: list[_Entry]) -> list[_Entry]:
    """With a zero for each tap that acts only through a step, where the runtime puts an impulse."""
    expressions = with_shared_powers([entry.expression for entry in entries])
    known = {(entry.position, *entry.by) for entry in entries}
    return [replace(old, expression=new) for old, new in zip(entries, expressions, strict=True)] + [
        _Entry(position, (tap,), ZERO)
        for position, side in enumerate(family.expressions)
        for tap in leaves(switching_functions([side], STEPS), "tap")
        if (position, tap) not in known
    ]


def _shifted(entries: list[_Entry]) -> list[_Entry]:
    """Jacobian entries at t + tau_k, where k is the delay of the entry's own tap.

    Their leaves have the value (tap that is read, a tap with the delay k).
    """
    by_delay = defaultdict(list)
    for entry in entries:
        by_delay[entry.by[0].value[1]].append(entry)
    moved: dict[_Entry, Node] = {}
    for group in by_delay.values():
        expressions = [entry.expression for entry in group]
        advanced = {
            tap: nodes.make("tap", value=(tap, group[0].by[0]))
            for tap in leaves(expressions, "tap")
        }
        moved.update(zip(group, nodes.substitute(expressions, advanced), strict=True))
    return [replace(entry, expression=moved[entry]) for entry in entries]


def _shifted_tap(member: Member, leaf: Node) -> Key:
    (state, lag), (_, lead) = (member.leaves[tap] for tap in leaf.value)
    return (state, 0, 0) if lead == lag else (state, lead, lag)


def _shifted_taps_in(parts: _Derived) -> set[Key]:
    return {
        _shifted_tap(member, leaf)
        for family, entries in parts
        for leaf in leaves([entry.expression for entry in entries], "tap")
        for member in family.members
    }


def _laid_out(
    parts: _Derived, taps: dict[Any, int], input_row: Callable[[Member, Node], int]
) -> tuple[Any, list[Block]]:
    """A kernel's sorted table of entries, and the blocks that fill those rows."""
    parts = [(family, entries) for family, entries in parts if entries]
    keys = [
        [[_key(member, entry, taps) for member in family.members] for entry in entries]
        for family, entries in parts
    ]
    table = _numbered(sorted(key for block in keys for entry in block for key in entry))
    blocks = []
    for (family, entries), block in zip(parts, keys, strict=True):
        expressions = [entry.expression for entry in entries]
        rows = [[table[key] for key in entry] for entry in block]
        blocks.append(Block(expressions, rows, _bindings(family, expressions, input_row)))
    return tuple(table), blocks


def _key(member: Member, entry: _Entry, taps: dict[Any, int]) -> Key:
    columns = [
        taps[member.leaves[leaf]] if leaf.op == "tap" else member.leaves[leaf] for leaf in entry.by
    ]
    return member.rows[entry.position], *sorted(columns)


def _bindings(
    family: Family, expressions: list[Node], input_row: Callable[[Member, Node], int]
) -> dict[Node, list[Any]]:
    def binding(member: Member, leaf: Node) -> Any:
        if leaf.op == "wide":
            raise DeclarationError(
                f"The equations or their derivatives hold {leaf.value:.3g}, which is "
                + BEYOND_DOUBLES
            )
        if leaf.op == "time":
            return 0  # the one input row of the history
        return input_row(member, leaf) if leaf.op == "tap" else member.leaves[leaf]

    return {
        leaf: [binding(member, leaf) for member in family.members]
        for leaf in postorder(expressions)
        if not leaf.args and leaf.op != "number"
    }
