"""How an orbit turns under its model's symmetry, as plain data that a file can hold."""

import math
from typing import Any, NamedTuple

from ddehb.runtime.model.interface import Rotations
from ddehb.runtime.solution.solution import Solution


class Turning(NamedTuple):
    frequency: float
    frame: Rotations  # the states that its curves show in a turning frame; none for a steady wave

    @classmethod
    def of(cls, solution: Solution) -> "Turning | None":
        frequency, system = solution.rotation_frequency, solution.system
        frame = system.description.rotations if system.is_turning else ()
        return None if frequency is None else cls(frequency, frame)

    @classmethod
    def read(cls, entry: dict[str, Any], size: int) -> "Turning | None":
        """From an entry that `as_entry` has added to."""
        if "rotation_frequency" not in entry:
            return None
        found = cls(float(entry["rotation_frequency"]), tuple(map(tuple, entry["frame"])))
        is_state = [type(i) is int and 0 <= i < size for states in found.frame for i in states]
        is_sized = [len(states) in (1, 2) for states in found.frame]
        if not (math.isfinite(found.frequency) and all(is_state + is_sized)):
            raise ValueError("an orbit's rotation does not fit its states")
        return found

    def as_entry(self) -> dict[str, Any]:
        return {"rotation_frequency": self.frequency, "frame": self.frame}
