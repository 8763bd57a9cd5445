"""A checked model in graph form: what the compiler's later stages start from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ddehb.codegen.checks.autonomy import AutonomyCheck
from ddehb.codegen.checks.size import DerivativeCount
from ddehb.codegen.checks.symmetry import symmetry_fault
from ddehb.codegen.graph.nodes import TIME, ZERO, Node, leaves, make, substitute
from ddehb.codegen.graph.periodicity import angles
from ddehb.codegen.graph.switches import switching_functions
from ddehb.codegen.rewrites.conditioning import conditioned
from ddehb.codegen.rewrites.frame import rates_in_frame, read_in_frame
from ddehb.codegen.rewrites.totals import pulled_to_totals
from ddehb.codegen.symbolic.display import quoted
from ddehb.codegen.symbolic.refusal import refusal
from ddehb.codegen.symbolic.translation import Translator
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
    guards: dict[Node, str]  # each must stay zero, with the message for when it does not
    switches: list[Node]  # the equations are smooth except where one of these is zero
    sums: tuple[Sum, ...]
    pulled_sums: tuple[Sum, ...]
    angles: tuple[int, ...]
    rotations: Rotations


@stage("checking the equations")
def checked_problem(
    equations: Mapping[str, Any],
    parameters: Mapping[str, float],
    history: Mapping[str, Any],
    initial: Mapping[str, Any],
    outputs: Mapping[str, Any],
    rotations: Rotations = (),
) -> Problem:
    """Translate SymPy expressions, keyed by name, and refuse what the method cannot handle."""
    translator = Translator(list(equations), parameters)
    derivatives = DerivativeCount(translator.defaults)
    for state, side in equations.items():
        derivatives.add(translator.as_written(side, "equation", state))
    autonomy = AutonomyCheck(translator, list(parameters))
    rhs = [
        autonomy.checked(translator.translate(side, "equation", state), state)
        for state, side in equations.items()
    ]
    past = {state: _start(translator, side, "history", state) for state, side in history.items()}
    now = past | {state: _start(translator, x, "initial", state) for state, x in initial.items()}
    extras = [_output(translator, side, name) for name, side in outputs.items()]
    start = substitute([now.get(state, ZERO) for state in equations], {TIME: ZERO})
    pulled, pulled_sums, sums = pulled_to_totals(rhs, start, list(parameters.values()))
    periodic, defaults = angles(pulled), list(parameters.values())
    if rotations:
        _verify(rhs, rotations, sums, defaults, list(equations))
    elif periodic and not symmetry_fault(rhs, together := tuple((i,) for i in periodic), defaults):
        rotations = together
    if len(rotations) == len(rotations and rotations[0]) == 1:  # alone, it may shift by anything
        periodic = tuple(sorted({*periodic, *rotations[0]}))
    switches = switching_functions(rhs)
    if rotations:
        rate = make("parameter", value=len(parameters) + len(sums) + bool(sums))
        frame = rotations, list(translator.delays), rate
        pulled, extras = rates_in_frame(pulled, *frame), read_in_frame(extras, *frame)
        switches = read_in_frame(switches, *frame)
    return Problem(
        rhs=conditioned(pulled),
        history=conditioned([past.get(state, ZERO) for state in equations]),
        initial=start,
        outputs=conditioned(extras),
        delays=list(translator.delays),
        delay_texts=translator.delay_texts,
        guards=autonomy.guards,
        switches=conditioned(switches),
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
) -> None:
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
    for tap in leaves([node], "tap"):
        term = translator.sources[tap]
        reason = f"{quoted(term)} is a state, but only t and parameters may appear here."
        raise refusal(reason, part, state, term)
    return node


def _output(translator: Translator, expression: Any, name: str) -> Node:
    node = translator.translate(expression, "output", name)
    if leaves([node], "time"):
        reason = (
            f"{quoted(expression)} depends on explicit time, so it is not a function on the "
            "cycle. Use only states and parameters."
        )
        raise refusal(reason, "output", name, expression)
    return node
