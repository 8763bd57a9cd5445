"""Derive every kernel of `runtime.model.interface`, and number its input and output rows."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ddehb.codegen.checks.problem import Problem
from ddehb.codegen.checks.size import check_derivatives
from ddehb.codegen.graph import nodes
from ddehb.codegen.graph.derivatives import gradients, with_shared_powers
from ddehb.codegen.graph.functions import FUNCTIONS
from ddehb.codegen.graph.magnitudes import BEYOND_DOUBLES
from ddehb.codegen.graph.nodes import ZERO, Node, leaves, postorder
from ddehb.codegen.graph.switches import STEPS, switching_functions
from ddehb.codegen.kernels.families import Family, Member, families, is_time
from ddehb.runtime.model.interface import Description
from ddehb.runtime.support.errors import DeclarationError

Key = tuple[int, ...]  # an entry of one of the description's tables

_TABLES = (  # the kernels whose rows the description lists under the same name
    *("jacobian", "hessian", "parameter_jacobian", "delay_jacobian", "period_jacobian"),
    *("switch_jacobian", "switch_parameter_jacobian", "density_jacobian"),
    *("integrand_jacobian", "integrand_parameter_jacobian"),
)


@dataclass(frozen=True)
class Block:
    """Expressions that are computed together. Each list has one item per member of their family."""

    expressions: list[Node]
    rows: list[list[int]]  # the output rows of each expression
    leaves: dict[Node, list[Any]]  # input rows, parameter indices or coefficients
    is_constant: bool = False  # whether each output is one number rather than a row


@dataclass(frozen=True)
class _Entry:
    """One output of a family: the derivative of its `position`th expression `by` these leaves."""

    position: int
    by: tuple[Node, ...]
    expression: Node


_Derived = list[tuple[Family, list[_Entry]]]


def plan(problem: Problem, **labels: Any) -> tuple[Description, dict[str, list[Block]]]:
    """The description and the kernels. `labels` are the description's fields for people."""
    time, is_constant = problem.time, problem.constant_delays
    now = [(state, 0) for state in range(len(problem.rhs))]
    inner = [integrand for _, integrand in problem.integrals]
    read = problem.rhs + problem.switches + inner + problem.outputs * (not is_constant)
    taps = _numbered(now + sorted(set(_taps_in(read)) - set(now)))
    output_taps = _numbered(_taps_in(problem.outputs)) if is_constant else taps
    varying = _varying_delays(read)
    rhs, delays, switches = map(_grouped, (problem.rhs, problem.delays, problem.switches))
    integrands, periods = _grouped(inner), _grouped(time.periods)
    densities = _grouped([density.formula for density in problem.densities])
    jacobian = _but_by_time(_differentiated(rhs, "tap"))
    final_jacobian = [(f, _finished(f, entries, is_constant)) for f, entries in jacobian]
    shifted = [(family, _shifted(entries)) for family, entries in final_jacobian * is_constant]
    shifted_taps = _numbered(sorted(_shifted_taps_in(shifted)))
    derived: dict[str, tuple[_Derived, dict[Any, int]]] = {
        "rhs": (rhs, taps),
        "jacobian": (final_jacobian, taps),
        "shifted_jacobian": (shifted, taps),
        "hessian": (_but_by_time(_differentiated(jacobian * is_constant, "tap")), taps),
        "parameter_jacobian": (_differentiated(rhs, "parameter"), taps),
        "outputs": (_grouped(problem.outputs), output_taps),
        "history": (_grouped(problem.history), taps),
        "initial": (_grouped(problem.initial), taps),
        "delays": (delays, taps),
        "delay_jacobian": (_differentiated(delays, "parameter"), taps),
        "switches": (switches, taps),
        "switch_jacobian": (_differentiated(switches, "tap"), taps),
        "switch_parameter_jacobian": (_differentiated(switches, "parameter"), taps),
        "guards": (_grouped(list(problem.guards)), taps),
        "periods": (periods, taps),
        "period_jacobian": (_differentiated(periods, "parameter"), taps),
        "gates": (_grouped(time.gates), taps),
        "transients": (_grouped(list(time.transients)), taps),
        "landmarks": (_grouped(time.landmarks), taps),
        "lags": (_grouped(list(varying.values())), taps),
        "densities": (densities, taps),
        "density_jacobian": (_differentiated(densities, "parameter"), taps),
        "integrands": (integrands, taps),
        "integrand_jacobian": (_differentiated(integrands, "tap"), taps),
        "integrand_parameter_jacobian": (_differentiated(integrands, "parameter"), taps),
    }
    tables, kernels = {}, {}
    for name, (parts, rows) in derived.items():
        row_of = partial(_shifted_row, shifted_taps) if parts is shifted else partial(_row, rows)
        parts = parts if is_constant else _plain(parts)
        has_constants = name in ("jacobian", "shifted_jacobian")
        tables[name], kernels[name] = _laid_out(parts, rows, row_of, has_constants)
    description = Description(
        **labels,
        **{name: tables[name] for name in _TABLES},
        delays=tuple(problem.delay_texts),
        taps=tuple(taps),
        shifted_taps=tuple(shifted_taps),
        output_taps=tuple(output_taps),
        guards=tuple(problem.guards.values()),
        guarded_parameters=_parameters_in(problem.guards, labels["parameters"]),
        smooth=not (problem.switches or switching_functions(inner)),
        rhs_work=sum(map(_work, postorder(problem.rhs + inner))),
        constant_entries=sum(sum(map(len, b.rows)) for b in kernels["jacobian"] if b.is_constant),
        switches=len(problem.switches),
        sums=problem.sums,
        pulled_sums=problem.pulled_sums,
        angles=problem.angles,
        rotations=problem.rotations,
        is_timed=bool(time.gates),
        periods=len(time.periods),
        is_period_declared=time.is_declared,
        gating_parameters=_parameters_in(time.gates[:-1], labels["parameters"]),
        transients=tuple(labels["states"][row] for row in time.transients.values()),
        landmarks=len(time.landmarks),
        varying=tuple(varying),
        densities=tuple(
            (-1 if density.length is None else problem.delays.index(density.length), text)
            for density, text in problem.densities.items()
        ),
        integrals=tuple(list(problem.densities).index(d) for d, _ in problem.integrals),
        constant_delays=is_constant,
    )
    return description, kernels


def _parameters_in(expressions: Iterable[Node], names: Sequence[str]) -> tuple[int, ...]:
    """The user's, without the solvers'."""
    return tuple(sorted(p.value for p in leaves(expressions, "parameter") if p.value < len(names)))


def _varying_delays(expressions: Sequence[Node]) -> dict[tuple[int, int], Node]:
    """The lag of each, under its index and the depth to which such delays are nested in it."""
    depths: dict[Node, int] = {}
    found = {}
    for node in leaves(expressions, "varying"):
        tap, _, lag = node.args
        depths[node] = max((depths[inner] + 1 for inner in leaves([lag], "varying")), default=0)
        found[tap.value[1]] = depths[node], lag
    return {(delay, depth): lag for delay, (depth, lag) in sorted(found.items())}


def _plain(parts: _Derived) -> _Derived:
    """With each varying tap as its value alone, once the derivatives have been taken."""

    def plain(entries: list[_Entry]) -> list[_Entry]:
        old = [entry.expression for entry in entries]
        new = nodes.substitute(old, {node: node.args[0] for node in leaves(old, "varying")})
        return [replace(entry, expression=own) for entry, own in zip(entries, new, strict=True)]

    return [(family, plain(entries)) for family, entries in parts]


def _but_by_time(parts: _Derived) -> _Derived:
    return [(f, [e for e in entries if not any(map(is_time, e.by))]) for f, entries in parts]


def _row(rows: dict[Any, int], member: Member, tap: Node) -> int:
    return rows[member.leaves[tap]]


def _shifted_row(rows: dict[Any, int], member: Member, tap: Node) -> int:
    return rows[_shifted_tap(member, tap)]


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


def _finished(family: Family, entries: list[_Entry], has_impulses: bool) -> list[_Entry]:
    """With a zero for each tap that acts only through a step, where the runtime puts an impulse."""
    expressions = with_shared_powers([entry.expression for entry in entries])
    known = {(entry.position, *entry.by) for entry in entries}
    return [replace(old, expression=new) for old, new in zip(entries, expressions, strict=True)] + [
        _Entry(position, (tap,), ZERO)
        for position, side in enumerate(family.expressions)
        for tap in leaves(switching_functions([side], STEPS), "tap")
        if has_impulses and (position, tap) not in known and not is_time(tap)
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
    parts: _Derived,
    taps: dict[Any, int],
    input_row: Callable[[Member, Node], int],
    has_constants: bool,
) -> tuple[Any, list[Block]]:
    """A kernel's sorted table of entries, any constant ones last, and the blocks that fill it."""
    table: dict[Key, int] = {}
    blocks = []
    for is_constant in (False, True):
        chosen = [
            (family, own)
            for family, entries in parts
            if (
                own := [
                    e for e in entries if (has_constants and not e.expression.varies) == is_constant
                ]
            )
        ]
        keys = [
            [[_key(member, entry, taps) for member in family.members] for entry in entries]
            for family, entries in chosen
        ]
        for key in sorted(key for block in keys for entry in block for key in entry):
            table[key] = len(table)
        for (family, entries), block in zip(chosen, keys, strict=True):
            expressions = [entry.expression for entry in entries]
            rows = [[table[key] for key in entry] for entry in block]
            bindings = _bindings(family, expressions, input_row)
            blocks.append(Block(expressions, rows, bindings, is_constant))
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
            return 0  # the one input row of a kernel that reads no taps
        return input_row(member, leaf) if leaf.op == "tap" else member.leaves[leaf]

    return {
        leaf: [binding(member, leaf) for member in family.members]
        for leaf in postorder(expressions)
        if not leaf.args and leaf.op != "number"
    }
