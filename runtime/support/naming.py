"""Names and numbers as users give them, and equations as users see them."""

from collections.abc import Iterable, Mapping, Sequence

MOST_SHOWN = 12  # names or equations in a message or a summary


def name_of(key: object) -> str | None:
    """The name of a string, a SymPy symbol or a state, found without importing SymPy."""
    name = key if isinstance(key, str) else getattr(key, "name", None)
    return str(name) if isinstance(name, str) else None


def suggestion(name: str, known: Iterable[str], kind: str) -> str:
    """A sentence that offers the nearest of the `known` names, and lists them."""
    from difflib import get_close_matches

    names = list(known)
    if not names:
        return f"The model has no {kind}s."
    folded = {other.casefold(): other for other in names}
    nearest = get_close_matches(name.casefold(), folded, n=1, cutoff=0.5)
    offer = f"Did you mean {folded[nearest[0]]!r}? " if nearest else ""
    return f"{offer}The {kind}s are {', '.join(_shortened(names))}."


def summary(
    title: str, states: Sequence[str], sides: Iterable[str], parameters: Mapping[str, float]
) -> str:
    """A few lines of text that show a model's equations and parameter values."""
    lines = _shortened([f"{state}' = {side}" for state, side in zip(states, sides, strict=True)])
    values = _shortened([f"{name} = {value:.12g}" for name, value in parameters.items()])
    if values:
        lines.append("with " + ", ".join(values))
    return "\n  ".join([title, *lines])


def displayed(equations: Sequence[str]) -> str:
    """LaTeX equations, aligned for a notebook."""
    rows = [equation.replace(" = ", " &= ", 1) for equation in equations[:MOST_SHOWN]]
    if len(equations) > MOST_SHOWN:
        rows.append(rf"&\;\;\vdots \quad \text{{({len(equations) - MOST_SHOWN} more)}}")
    return "$$\\begin{aligned}" + " \\\\ ".join(rows) + "\\end{aligned}$$"


def _shortened(items: list[str]) -> list[str]:
    hidden = len(items) - MOST_SHOWN
    return [*items[:MOST_SHOWN], f"... ({hidden} more)"] if hidden > 0 else items


def number(value: complex, digits: int = 10) -> str:
    """A real or complex number, as people write it."""
    if value.imag == 0:
        return f"{value.real:.{digits}g}"
    return f"{value.real:.{digits}g} {'+' if value.imag > 0 else '-'} {abs(value.imag):.{digits}g}i"
