"""Find out, numerically, whether an expression jumps where one of its switches changes.

A switch is a comparison or a floor that depends on the states. Whether the two sides of one meet
cannot be decided by algebra in general, so points on its surface are found to the last bit, from
many seeded random starts. Across a jump, the difference does not shrink with the distance.
"""

from collections.abc import Iterator

import numpy as np

from ddehb.codegen.graph.algebra import has_minus_sign, terms
from ddehb.codegen.graph.evaluation import Values, evaluate_all
from ddehb.codegen.graph.nodes import COMPARISONS, Node, leaves, postorder, substitute
from ddehb.runtime.support.arrays import Array

KINKS = ("fabs", "maximum", "minimum")

_STARTS = 48
_SIZES = np.geomspace(1e-12, 1e12, 49)
_GRID = np.concatenate([-_SIZES[::-1], [0.0], _SIZES])  # where a switch is sought along a state
_FARTHEST_STEP = 1e3  # of a floor; beyond it, a wide bracket would span many steps
_ZOOMS = 12  # each narrows the search for a thin window sixteenfold
_SECTIONS = 33
_REFINEMENTS = 16  # of a bracket, by 32 each: past the last bit, unless the surface is at zero

# Across 1e6 times the distance, even a cube root changes 100 times as much, and a jump does not.
_WIDER = 1e6
_SHRINKS_TO = 0.1
_ROUNDING = 1e-14  # relative

# A patch over a removable singularity replaces a quotient whose denominator is below _NEAR_POLE.
# It may differ from it by _PATCH_ERROR, relatively: a constant patch of width 1e-4 passes.
_NEAR_POLE = 1e-2
_PATCH_ERROR = 1e-4

Points = dict[Node, Array]  # values of the taps


def switches(expression: Node) -> list[Node]:
    """A kink counts only beside a quotient, which can make a step of it, as in x / |x|."""
    nodes = [node for node in postorder([expression]) if node.varies]
    kinds = (*COMPARISONS, "floor", *(KINKS if any(map(_is_quotient, nodes)) else ()))
    return [node for node in nodes if node.op in kinds]


def _is_quotient(node: Node) -> bool:
    return node.op == "pow" and node.args[0].varies and has_minus_sign(node.args[1])


def jumping(expression: Node, candidates: list[Node], parameters: Values) -> Iterator[Node]:
    """Those `candidates` at which the expression is not shown to be continuous."""
    points = _random_points(leaves([expression], "tap"))
    for switch in candidates:
        if switch.op in ("==", "!="):
            continue  # a value on the surface alone changes no solution
        surface = _Surface(switch, parameters)
        crossings = list(surface.crossings(points))
        verdicts = [_verdict(expression, surface, *crossing) for crossing in crossings]
        if False in verdicts or (True not in verdicts and switch.op not in KINKS):
            yield switch


def _random_points(taps: list[Node]) -> Points:
    """Half have only positive states, to stay in the domain of logarithms and powers."""
    random = np.random.default_rng(0)
    sizes = 10.0 ** np.resize([0, 0, -1, 1, 2, 3, -3, 5, -6, 8, 0], _STARTS)
    lowest = np.resize([0.0, -1.0], _STARTS)
    return {tap: (sizes * random.uniform(lowest, 1.0))[:, None] for tap in taps}


class _Surface:
    """Where a switch changes. Arrays have a row for each start."""

    def __init__(self, switch: Node, parameters: Values) -> None:
        self.switch, self.parameters = switch, parameters
        self._level = switch.args[0] - (switch.args[1] if len(switch.args) == 2 else 0)
        self._order = postorder([switch, self._level])

    def sample(self, points: Points) -> tuple[Array, Array]:
        """The switch's value, and the smooth quantity that it tests."""
        values = evaluate_all(self._order, self.parameters, points)
        shape = np.broadcast_shapes(*(np.shape(column) for column in points.values()))
        state, level = (np.broadcast_to(values[node], shape) for node in (self.switch, self._level))
        reach = _FARTHEST_STEP if self.switch.op == "floor" else np.inf
        state = level < 0 if self.switch.op in KINKS else state
        return np.where(np.abs(level) < reach, state, np.nan), level

    def crossings(self, points: Points) -> Iterator[tuple[Points, Node, Array, Array]]:
        """Points, a tap, and two values of it that lie just either side of the surface."""
        taps = leaves([self.switch], "tap")
        found = 0
        for tap in taps * 2 if len(taps) > 1 else taps:
            low, high, closest = self._bracket(points, tap)
            rows = np.isfinite(low[:, 0])
            if rows.any():
                chosen = {other: column[rows] for other, column in points.items()}
                yield chosen, tap, *self._refined(chosen, tap, low[rows], high[rows])
                found += 1
            else:
                points = points | {tap: closest}  # descend towards a surface that is small
            if found == 2:
                return

    def _bracket(self, points: Points, tap: Node) -> tuple[Array, Array, Array]:
        """Ends of a random interval in which it changes (or NaN), and where it comes closest."""
        grid = np.tile(_GRID, (_STARTS, 1))
        low, high = np.full((2, _STARTS, 1), np.nan)
        for _ in range(_ZOOMS):
            state, level = self.sample(points | {tap: grid})
            start, end = _change(grid, state)
            low, high = np.where(np.isnan(low), start, low), np.where(np.isnan(low), end, high)
            best = np.argmin(np.nan_to_num(np.abs(level), nan=np.inf), axis=1)[:, None]
            left, closest, right = (
                np.take_along_axis(grid, np.clip(best + step, 0, grid.shape[1] - 1), axis=1)
                for step in (-1, 0, 1)
            )
            if not np.isnan(low).any():
                break
            grid = _sections(left, right)
        return low, high, closest

    def _refined(self, points: Points, tap: Node, low: Array, high: Array) -> tuple[Array, Array]:
        for _ in range(_REFINEMENTS):
            grid = _sections(low, high)
            start, end = _change(grid, self.sample(points | {tap: grid})[0])
            low, high = np.where(np.isnan(start), low, start), np.where(np.isnan(end), high, end)
        gap = 4 * (high - low)  # a few more steps clear a value that holds on the surface alone
        return low - gap, high + gap

    def widened(self, points: Points, tap: Node, low: Array, high: Array) -> tuple[Array, Array]:
        """A bracket that is _WIDER times as wide, in the tap and in the tested quantity too.

        It is NaN where there is none, as for sin(x) at 1e12 or for a kink at a pole.
        """
        level = self.sample(points | {tap: np.hstack([low, high])})[1]
        reach = _WIDER * (high - low) * 10.0 ** np.arange(30)
        left, right = (self.sample(points | {tap: x})[1] for x in (low - reach, high + reach))
        is_wide = np.abs(right - left) >= _WIDER * np.abs(np.diff(level))
        is_leap = (np.abs(np.diff(level)) >= 1) & (self.switch.op not in KINKS)
        reach = np.take_along_axis(reach, np.argmax(is_wide, axis=1)[:, None], axis=1)
        reach = np.where(is_wide.any(axis=1, keepdims=True) | is_leap, reach, np.nan)
        return low - reach, high + reach


def _sections(low: Array, high: Array) -> Array:
    return np.hstack([low + (high - low) * np.linspace(0, 1, _SECTIONS)[:-1], high])


def _change(grid: Array, state: Array) -> tuple[Array, Array]:
    """In each row, the neighbours across one change of state, favouring those of moderate size."""
    changes = np.abs(np.diff(state, axis=1)) > 0
    size = np.log10(1 + np.abs(grid[:, 1:]))
    merit = np.where(changes, np.random.default_rng(0).random(changes.shape) - size / 4, -np.inf)
    index = np.argmax(merit, axis=1)[:, None]
    start, end = (np.take_along_axis(grid, index + step, axis=1) for step in (0, 1))
    missing = np.where(changes.any(axis=1, keepdims=True), 0.0, np.nan)
    return start + missing, end + missing


def _verdict(
    expression: Node, surface: _Surface, points: Points, tap: Node, low: Array, high: Array
) -> bool | None:
    """Whether the expression is continuous at these crossings; None if it is nowhere finite."""
    with np.errstate(all="ignore"):
        far_low, far_high = surface.widened(points, tap, low, high)
    points = points | {tap: np.hstack([far_low, low, high, far_high])}
    shape = points[tap].shape
    values = evaluate_all(postorder([expression]), surface.parameters, points)
    smoothed = substitute([expression], _patches(expression, surface.switch, values))[0]
    with np.errstate(all="ignore"):
        total, rounding = (
            np.broadcast_to(part, shape)
            for part in _with_rounding(smoothed, {**surface.parameters, **points})
        )
        before, near, after = np.abs(np.diff(total)).T
        far = np.fmax(before, after)
        is_jump = near > _SHRINKS_TO * far + np.nan_to_num(rounding[:, 1:3], posinf=0).max(axis=1)
    finite = np.isfinite(total[:, 1:3]).any(axis=1)  # NaN on one side alone is a domain's edge
    finite &= np.isfinite(far_low[:, 0])
    return not np.any(finite & (is_jump | np.isinf(near))) if finite.any() else None


def _with_rounding(expression: Node, given: Values) -> tuple[Array, Array]:
    """Its value, and the doubt from rounded sums and constants: sin(pi) is not quite zero."""
    parts = terms(expression)
    order = postorder([expression, *parts])
    values = evaluate_all(order, given)
    held = {node: values[node] for node in order if node.op in (*COMPARISONS, "floor")}
    blurred = {
        node: values[node] * (1 + _ROUNDING)
        for node in order
        if node.op in ("number", "parameter") and values[node] % 1
    }
    shift = np.abs(evaluate_all(order, held, blurred, given)[expression] - values[expression])
    size = sum(np.abs(weight * values[part]) for part, weight in parts.items())
    return values[expression], shift + _ROUNDING * size


def _patches(expression: Node, switch: Node, values: Values) -> dict[Node, Node]:
    """The choices on `switch` that only cover a removable singularity, each with its patch."""
    patches = {}
    for choice in leaves([expression], "select"):
        condition, *branches = choice.args
        if switch not in postorder([condition]):
            continue
        poles = [_is_near_pole(branch, values) for branch in branches]
        a, b = (values[branch] for branch in branches)
        with np.errstate(all="ignore"):
            is_close = np.all(_inner(np.abs(a - b) <= _PATCH_ERROR * np.abs(a)))
        if any(poles) and is_close:
            patches[choice] = branches[poles[0]]
    return patches


def _is_near_pole(branch: Node, values: Values) -> bool:
    return any(
        np.all(_inner(np.abs(values[node.args[0]]) < _NEAR_POLE))
        for node in leaves([branch], "pow")
        if _is_quotient(node)
    )


def _inner(values: Array) -> Array:
    """The two columns next to the surface."""
    return values[:, 1:3] if np.shape(values)[1:] == (4,) else values
