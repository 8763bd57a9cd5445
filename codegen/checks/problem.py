"""A checked model in graph form: what the compiler's later stages start from."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

from ddehb.codegen.checks.dormancy import Dormancy
from ddehb.codegen.checks.explicit_time import ExplicitTime, with_explicit_time, with_time_as_tap
from ddehb.codegen.checks.size import DerivativeCount
from ddehb.codegen.checks.symmetry import symmetry_fault
from ddehb.codegen.graph.evaluation import evaluate
from ddehb.codegen.graph.nodes import TIME, ZERO, Node, leaves, make, substitute
from ddehb.codegen.graph.periodicity import angles
from ddehb.codegen.graph.switches import switching_functions
from ddehb.codegen.rewrites.conditioning import conditioned
from ddehb.codegen.rewrites.frame import rates_in_frame, read_in_frame
from ddehb.codegen.rewrites.timing import can_switch
from ddehb.codegen.rewrites.totals import pulled_to_totals
from ddehb.codegen.symbolic.display import quoted
from ddehb.codegen.symbolic.integrals import Density
from ddehb.codegen.symbolic.refusal import refusal
from ddehb.codegen.symbolic.translation import UNKNOWN, Translator
from ddehb.runtime.model.interface import Rotations, Sum
from ddehb.runtime.support.errors import DeclarationError
from ddehb.runtime.support.progress import stage


@dataclass(frozen=True)
class Problem:
    """Sequences with one entry per state follow the order of the equations."""

    rhs: list[Node]
    history: list[Node]
    initial: list[Node]
    outputs: list[Node]
    delays: list[Node]
    delay_texts: list[str]
    densities: dict[Density, str]
    integrals: list[tuple[Density, Node]]  # each with its integrand
    constant_delays: bool
    time: ExplicitTime
    guards: dict[Node, str]  # each must stay zero, with the message for when it does not
    switches: list[Node]  # the equations are smooth except where one of these is zero
    sums: tuple[Sum, ...]
    pulled_sums: tuple[Sum, ...]
    angles: tuple[int, ...]
    rotations: Rotations


class _Given(NamedTuple):
    """All that was declared but the equations, in graph form."""

    translator: Translator
    names: list[str]
    history: list[Node]
    initial: list[Node]
    outputs: list[Node]
    rotations: Rotations
    period: Node | None


@stage("checking the equations")
def checked_problem(
    equations: Mapping[str, Any],
    parameters: Mapping[str, float],
    history: Mapping[str, Any],
    initial: Mapping[str, Any],
    outputs: Mapping[str, Any],
    rotations: Rotations = (),
    forcing_period: Any = None,
) -> Problem:
    """Translate SymPy expressions, keyed by name, and refuse what the method cannot handle."""
    translator, names = Translator(list(equations), parameters), list(equations)
    derivatives = DerivativeCount(translator.defaults)
    for state, side in equations.items():
        derivatives.add(translator.as_written(side, "equation", state))
    unknown, time = (Dormancy(translator, list(parameters), signal) for signal in (UNKNOWN, TIME))
    rhs = [unknown.dropped(translator.translate(equations[s], "equation", s), s) for s in names]
    for state, side in zip(names, rhs, strict=True):
        if unknown.is_in(side):
            term = translator.sources[UNKNOWN]
            raise refusal(f"{quoted(term)} is not supported.", "equation", state, term)
    past = {state: _start(translator, side, "history", state) for state, side in history.items()}
    now = past | {state: _start(translator, x, "initial", state) for state, x in initial.items()}
    is_constant = translator.has_constant_delays(rhs)
    given = _Given(
        translator,
        names,
        conditioned([past.get(state, ZERO) for state in names]),
        substitute([now.get(state, ZERO) for state in names], {TIME: ZERO}),
        [_output(translator, side, name, is_constant) for name, side in outputs.items()],
        rotations,
        _period(translator, forcing_period, time.is_in(*rhs)),
    )
    quiet = [time.dropped(side, state) for state, side in zip(names, rhs, strict=True)]
    if time.is_in(*quiet) or not time.is_in(*rhs):
        return _assembled(rhs, unknown.guards, given)
    # A stimulus that is off stays in, for parameters to switch on, unless it hides a symmetry.
    without = _assembled(quiet, unknown.guards | time.guards, given._replace(period=None))
    with suppress(DeclarationError):
        kept = _assembled(rhs, unknown.guards, given)
        symmetries = [(p.sums, p.angles, p.rotations) for p in (kept, without)]
        if kept.time.is_dormant and symmetries[0] == symmetries[1]:
            return kept
    return without


def _assembled(rhs: list[Node], guards: dict[Node, str], given: _Given) -> Problem:
    translator, extras, rotations = given.translator, given.outputs, given.rotations
    defaults, is_constant = list(translator.defaults.values()), translator.has_constant_delays(rhs)
    integrals = [] if is_constant else list(translator.integrals)
    integrands = [integrand for _, integrand in integrals]
    pulled, pulled_sums, sums = pulled_to_totals(rhs, given.initial, defaults)
    periodic = angles(pulled + integrands, len(rhs))
    first, time = len(defaults) + len(sums) + bool(sums), ExplicitTime()
    if leaves(rhs + extras, "time"):
        pulled, extras, time = with_explicit_time(
            pulled, extras, given.period, first, translator.defaults
        )
    can_turn = is_constant and not time.periods
    if rotations:
        _verify(rhs, rotations, sums, defaults, given.names, can_turn)
    elif periodic and can_turn:
        together = tuple((i,) for i in periodic)
        rotations = () if symmetry_fault(rhs, together, defaults) else together
    if len(rotations) == len(rotations and rotations[0]) == 1:  # alone, it may shift by anything
        periodic = tuple(sorted({*periodic, *rotations[0]}))
    switches = list(filter(can_switch, switching_functions(pulled)))
    if rotations:
        rate = make("parameter", value=first + 2 * bool(time.gates))
        frame = rotations, list(translator.delays), rate
        pulled, extras = rates_in_frame(pulled, *frame), read_in_frame(extras, *frame)
        switches = read_in_frame(switches, *frame)
    pulled, extras, switches = (
        with_time_as_tap(conditioned(part), first) for part in (pulled, extras, switches)
    )
    return Problem(
        rhs=pulled,
        history=given.history,
        initial=given.initial,
        outputs=extras,
        delays=[ZERO if lag.varies else lag for lag in translator.delays],
        delay_texts=translator.delay_texts,
        densities={} if is_constant else translator.densities,
        integrals=[(d, f) for (d, _), f in zip(integrals, conditioned(integrands), strict=True)],
        constant_delays=is_constant,
        time=time,
        guards=guards,
        switches=switches,
        sums=sums,
        pulled_sums=pulled_sums,
        angles=periodic,
        rotations=rotations,
    )


def _verify(
    rhs: list[Node],
    rotations: Rotations,
    sums: Sequence[Sum],
    defaults: list[float],
    names: list[str],
    can_turn: bool,
) -> None:
    if not can_turn:
        raise DeclarationError(
            "`rotations` cannot be combined with periodic forcing, or with a delay that is not "
            "constant. Leave it out: a rotating wave is then found as an ordinary orbit."
        )
    if fault := symmetry_fault(rhs, rotations, defaults):
        raise DeclarationError(
            "`rotations` is not a symmetry: when those states turn together, the equation of "
            f"{names[fault[0]]} {fault[1]}. List every pair and angle that turns, each pair in the "
            "same sense, and remove any term that prefers a direction."
        )
    if shared := {i for terms in sums for i, _ in terms} & {i for e in rotations for i in e}:
        raise DeclarationError(
            f"{names[min(shared)]} is in `rotations` and in a conserved sum, which cannot be "
            "combined. Use the sum to remove a state."
        )


def _start(translator: Translator, expression: Any, part: str, state: str) -> Node:
    node = translator.translate(expression, part, state)
    for tap in leaves([node], "varying") + leaves([node], "tap"):
        term = translator.sources.get(tap, expression)
        reason = f"{quoted(term)} is a state, but only t and parameters may appear here."
        raise refusal(reason, part, state, term)
    return node


def _output(translator: Translator, expression: Any, name: str, is_constant: bool) -> Node:
    node = translator.translate(expression, "output", name)
    if UNKNOWN in leaves([node], "time"):
        raise refusal(f"{quoted(expression)} is not supported.", "output", name, expression)
    if is_constant and not translator.has_constant_delays([node]):
        reason = (
            f"{quoted(expression)} has a delay that is not constant, which an output may have only "
            "if the equations do. Compute it from the solution."
        )
        raise refusal(reason, "output", name, expression)
    return node


def _period(translator: Translator, expression: Any, has_time: bool) -> Node | None:
    if expression is None:
        return None
    if not has_time:
        raise DeclarationError(
            "`forcing_period` is given, but no equation depends on explicit time. Leave it out."
        )
    node = translator.translate(expression, "period", "`forcing_period`")
    if node.varies or not 0 < evaluate(node, translator.defaults) < math.inf:
        raise DeclarationError(
            "`forcing_period` must be a positive number, or such an expression in the parameters, "
            f"not {quoted(expression)}."
        )
    return node
