"""Fill the templates with a model's kernels. Users' names enter only as inert text."""

import keyword
import re
import unicodedata
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any

from jinja2 import Environment, FunctionLoader, StrictUndefined

from ddehb.codegen.graph.nodes import Node, leaves, postorder
from ddehb.codegen.kernels.planning import Block
from ddehb.codegen.kernels.statements import Statements
from ddehb.runtime.model.interface import CAPSULE_NAME, INTERFACE_VERSION, TIME_SOURCE, Description

# Solvers spend their time in these, so they are compiled for each width of vector unit.
_HOT_KERNELS = ("rhs", "jacobian", "shifted_jacobian")
_MOST_VECTORISED = 700  # nodes in a kernel; beyond that, vectorising dominates the build
_MOST_VECTOR_ROWS = 48  # read or written by one part, for the same reason
_MOST_OPTIMISED = 1000  # nodes in a part; the optimiser's time grows as the square of this
_LONGEST_NAME = 40
_LINE = 88  # characters of data or comment in a line


@dataclass(frozen=True)
class Source:
    module: str  # an ASCII identifier
    text: str


@dataclass(frozen=True)
class _Function:
    """One block, as the template shows it. The tables have a row per member."""

    name: str
    is_long: bool
    is_constant: bool
    members: int
    exponents: list[int]  # parameters for which the part has a faster form when they are whole
    indices: list[tuple[int, ...]]
    coefficients: list[tuple[float, ...]]
    assignments: list[tuple[str, str]]
    results: list[tuple[str, str, str]]  # output row, code, comment


def render(description: Description, kernels: dict[str, list[Block]]) -> Source:
    module = module_name(description.name)
    functions = {
        name: [_function(name, part, block, description) for part, block in enumerate(blocks, 1)]
        for name, blocks in kernels.items()
        if blocks
    }
    template = _templates().get_template("module.pyx.j2")
    text = template.render(
        module=module,
        description=description,
        description_json=description.to_json(),
        version=INTERFACE_VERSION,
        capsule_name=CAPSULE_NAME,
        kernels=functions,
        hot=[name for name in _HOT_KERNELS if _is_worth_vectorising(kernels[name])],
        used={op for blocks in kernels.values() for op in _operations(blocks)},
    )
    return Source(module, text)


def module_name(name: str) -> str:
    """`name` if `import name` can be written, and otherwise the nearest identifier."""
    plain = _identifier(name, longest=100) or "model"
    if plain[0].isdigit() or plain.startswith("__"):
        return f"model_{plain}"
    return f"{plain}_" if keyword.iskeyword(plain) or plain == "cython" else plain


def _identifier(name: str, longest: int = _LONGEST_NAME) -> str:
    letters = "".join(map(_spelled, unicodedata.normalize("NFKD", name)))
    return "_".join(re.findall(r"[A-Za-z0-9_]+", letters))[:longest]


def _spelled(character: str) -> str:
    words = unicodedata.name(character, "").split()
    if words[:1] == ["GREEK"]:
        return words[-1].lower()
    return "" if unicodedata.combining(character) else character


def _comment(text: str) -> str:
    plain = re.sub(r"[^A-Za-z0-9_ +\-*/()<>=,.'&|]", "?", "".join(map(_spelled, text[: _LINE + 1])))
    return plain if len(plain) <= _LINE else plain[:_LINE] + "..."


def _pieces(text: str) -> list[str]:
    return [repr(text[start : start + _LINE].encode()) for start in range(0, len(text), _LINE)]


@cache
def _templates() -> Environment:
    folder = files("ddehb.templates")
    environment = Environment(
        loader=FunctionLoader(lambda name: folder.joinpath(name).read_text(encoding="utf-8")),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(comment=_comment, pieces=_pieces)
    return environment


def _operations(blocks: list[Block]) -> list[str]:
    return [node.op for block in blocks for node in postorder(block.expressions)]


def _is_worth_vectorising(blocks: list[Block]) -> bool:
    rows = [len(block.rows) + len(leaves(block.expressions, "tap")) for block in blocks]
    return 0 < len(_operations(blocks)) <= _MOST_VECTORISED and max(rows) <= _MOST_VECTOR_ROWS


def _function(kernel: str, part: int, block: Block, description: Description) -> _Function:
    columns: dict[str, dict[tuple[Any, ...], int]] = {"index": {}, "coefficient": {}}

    def looked_up(values: list[Any], table: str = "index") -> str:
        """The value itself if all members share it, and otherwise its place in a table."""
        if len(set(values)) == 1:
            return repr(values[0])
        return f"{table}[{columns[table].setdefault(tuple(values), len(columns[table]))}]"

    names: dict[Node, str] = {}
    loads: dict[str, str] = {}  # the variable for each piece of code that reads a leaf
    for leaf, values in sorted(block.leaves.items(), key=lambda item: (item[0].op, item[1][0])):
        if leaf.op == "coefficient":
            names[leaf] = looked_up(values, "coefficient")
            continue
        row = looked_up(values)
        code = f"parameters[{row}]" if leaf.op == "parameter" else f"inputs[{row} * n + j]"
        if code not in loads:
            variable = _variable(leaf.op, values[0], kernel, description)
            loads[code] = f"{variable}_{len(loads)}_" if variable in loads.values() else variable
        names[leaf] = loads[code]
    exponents = _exponents(block) if kernel in _HOT_KERNELS else {}
    statements = Statements(block.expressions, names, exponents)
    results = [
        (looked_up(rows), code, _label(kernel, rows[0], description))
        for rows, code in sorted(zip(block.rows, statements.results, strict=True))
    ]
    return _Function(
        name=f"{kernel}_part{part}",
        is_long=len(postorder(block.expressions)) > _MOST_OPTIMISED,
        is_constant=block.is_constant,
        members=len(block.rows[0]),
        exponents=sorted(set(exponents.values())),
        indices=list(zip(*columns["index"], strict=True)),
        coefficients=list(zip(*columns["coefficient"], strict=True)),
        assignments=[(variable, code) for code, variable in loads.items()] + statements.assignments,
        results=results,
    )


def _exponents(block: Block) -> dict[Node, int]:
    """The parameters that all members use as exponents, each with its index."""
    exponents = [node.args[1] for node in leaves(block.expressions, "pow") if node.varies]
    return {
        node: block.leaves[node][0]
        for node in exponents
        if node.op == "parameter" and len(set(block.leaves[node])) == 1
    }


def _variable(op: str, row: int, kernel: str, description: Description) -> str:
    """The prefixes keep users' names apart from Cython's, C's and the templates' own."""
    if op == "time":
        return "t"
    if op == "parameter":
        return "p_" + _identifier(description.kernel_parameters[row]).rstrip("_")
    if kernel == "shifted_jacobian":
        source, lead, lag = description.shifted_taps[row]
    else:
        lead, (source, lag) = 0, _taps_of(kernel, description)[row]
    shifts = (f"_lead{lead}" if lead else "") + (f"_lag{lag}" if lag else "")
    return "s_" + _identifier(_source(source, description)).rstrip("_") + shifts


def _taps_of(kernel: str, description: Description) -> tuple[tuple[int, int], ...]:
    return description.output_taps if kernel == "outputs" else description.taps


def _source(source: int, description: Description) -> str:
    """What a tap reads."""
    states, m = description.states, len(description.states)
    if source == TIME_SOURCE:
        return "t"
    if source >= 2 * m:
        return f"integral{source - 2 * m}"
    return states[source] if source < m else f"{states[source - m]}_rate"


def _label(kernel: str, row: int, description: Description) -> str:
    """What an output row means."""
    states, parameters = description.states, description.kernel_parameters

    def tap(index: int) -> str:
        source, delay = _taps_of(kernel, description)[index]
        return _source(source, description) + (f"_lag{delay}" if delay else "")

    match kernel:
        case "rhs":
            return f"{states[row]}'"
        case "jacobian" | "shifted_jacobian":
            state, a = description.jacobian[row]
            return f"d {states[state]}' / d {tap(a)}"
        case "hessian":
            state, a, b = description.hessian[row]
            return f"d2 {states[state]}' / d {tap(a)} d {tap(b)}"
        case "parameter_jacobian":
            state, parameter = description.parameter_jacobian[row]
            return f"d {states[state]}' / d {parameters[parameter]}"
        case "delay_jacobian":
            delay, parameter = description.delay_jacobian[row]
            return f"d lag{delay} / d {parameters[parameter]}"
        case "outputs":
            return description.outputs[row]
        case "delays":
            return f"lag{row}"
        case "switches":
            return f"switch{row}"
        case "switch_jacobian":
            switch, a = description.switch_jacobian[row]
            return f"d switch{switch} / d {tap(a)}"
        case "switch_parameter_jacobian":
            switch, parameter = description.switch_parameter_jacobian[row]
            return f"d switch{switch} / d {parameters[parameter]}"
        case "guards":
            return description.guards[row]
        case "lags":
            return f"lag{description.varying[row][0]}"
        case "history" | "initial":
            return states[row]
    return f"{kernel} {row}"
