"""What an orbit's time means, as plain data that a file can hold."""

from typing import Any, NamedTuple

from ddehb.runtime.system.system import System


class Timing(NamedTuple):
    multiple: int = 0  # the forcing's cycles in one period, or 0 if there is no forcing
    unit: str = ""

    @classmethod
    def of(cls, system: System) -> "Timing":
        return cls(system.multiple, system.description.time_unit)

    @classmethod
    def read(cls, entry: dict[str, Any]) -> "Timing":
        """From an entry that `as_entry` has added to."""
        found = cls(entry.get("forcing_cycles", 0), entry.get("time_unit", ""))
        if not (type(found.multiple) is int and found.multiple >= 0 and type(found.unit) is str):
            raise ValueError("an orbit's forcing or unit of time is malformed")
        return found

    def as_entry(self) -> dict[str, Any]:
        entry = {"forcing_cycles": self.multiple, "time_unit": self.unit}
        return {key: value for key, value in entry.items() if value}
