"""`analyze` with its defaults on seeded random draws, each judged by an independent integrator."""

import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from measuring import Line, duration, timed

import ddehb
from survey import judge
from survey.families import FAMILIES

SEED, DRAWS_PER_FAMILY = 12, 25
SECONDS, SHARE = 2, 0.99


@dataclass
class Draw:
    family: str
    parameters: dict[str, float]
    seconds: float
    is_cycle: bool
    faults: list[str] = field(default_factory=list)  # why it is not complete
    gaps: dict[str, float] = field(default_factory=dict)

    @property
    def wrong(self) -> list[str]:
        limits = judge.LIMITS
        return [f"{name} off by {gap:.0e}" for name, gap in self.gaps.items() if gap > limits[name]]


def lines() -> Iterator[Line]:
    draws = [draw for name in FAMILIES for draw in family_draws(name)]
    cycles, wrong = [draw for draw in draws if draw.is_cycle], sum(bool(d.wrong) for d in draws)
    complete = sum(not draw.faults for draw in cycles)
    seconds = [draw.seconds for draw in cycles]
    judged = (f"{name} {_judged(cycles, name)}" for name in judge.LIMITS)
    work = f"Survey of {len(draws)} draws from {len(FAMILIES)} families"
    yield Line(work, "none wrong", f"**{wrong} wrong**. Judged: {', '.join(judged)}", not wrong)
    yield Line(
        f"Its {len(cycles)} stable cycles",
        f"{SHARE:.0%} complete within {SECONDS} s",
        f"**{complete / len(cycles):.1%}** ({complete}). Median {duration(np.median(seconds))}, "
        f"slowest {duration(max(seconds))}",
        complete >= SHARE * len(cycles),
    )
    for draw in draws:
        if draw.wrong or (draw.is_cycle and draw.faults):
            yield Line(
                f"{draw.family} at {draw.parameters}", "", ". ".join(draw.wrong + draw.faults)
            )


def family_draws(name: str, seed: int = SEED, count: int = DRAWS_PER_FAMILY) -> Iterator[Draw]:
    family, random = FAMILIES[name], np.random.default_rng([seed, list(FAMILIES).index(name)])
    history = dict(zip(family.equations, family.history, strict=True))
    model = ddehb.DDE(family.equations, dict.fromkeys(family.ranges, 1), history=history).compile()
    with tempfile.TemporaryDirectory() as folder:
        integrator = judge.Integrator(family, Path(folder))
        for _ in range(count):
            yield _analysed(name, model, integrator, family.draw(random), random.random())


def _analysed(name: str, model, integrator, parameters: dict[str, float], share: float) -> Draw:
    def analysis():
        try:
            return ddehb.analyze(model, parameters)
        except ddehb.Error as refusal:
            return refusal

    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always")
        timing, result = timed(analysis)
    faults = [str(doubt.message) for doubt in doubts]
    faults += [f"It took {duration(timing.wall)}"] * (timing.wall > SECONDS)
    if isinstance(result, ddehb.Error):
        is_cycle = judge.motion(integrator, parameters) == "cycle"
        return Draw(name, parameters, timing.wall, is_cycle, [repr(result), *faults])
    return Draw(name, parameters, timing.wall, True, faults, judge.gaps(integrator, result, share))


def _judged(draws: list[Draw], name: str) -> str:
    gaps = np.array([draw.gaps.get(name, np.nan) for draw in draws])
    return f"{np.isfinite(gaps).sum()} (largest gap {np.nanmax(gaps):.0e})"
