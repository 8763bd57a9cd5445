"""What `analyze` returns, and its file format."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from ddehb._io.archive import Archive, write_archive
from ddehb._io.paths import PathLike, as_path
from ddehb._results.curve import Curve
from ddehb._results.orbit import Orbit
from ddehb._results.packing import (
    curves_or_reasons,
    pack_curve,
    pack_orbit,
    pack_spectrum,
    unpack_beside,
    unpack_orbit,
    unpack_spectrum,
)
from ddehb._results.records import Record, html_table, text_table
from ddehb._results.spectrum import Spectrum
from ddehb.runtime.support.arrays import Array
from ddehb.runtime.support.naming import summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 1
_NO_MODE = "No Floquet exponent could be resolved: perturbations decay too fast."


@dataclass(frozen=True, eq=False, repr=False)
class Result(Record):
    """An orbit with its Floquet modes and response curves.

    `amplitude_response` is that of `spectrum[0]`, or None if it is beyond double precision.
    """

    orbit: Orbit
    spectrum: Spectrum
    phase_response: Curve
    amplitude_response: Curve | None

    def plot(
        self, *, against: Literal["time", "phase"] = "time", states: Iterable[Any] | None = None
    ) -> "Figure":
        """Four panels: orbit, phase response, and the leading eigenfunction and amplitude response.

        `states` chooses the components, by name, symbol or position; by default, the first seven.
        One that would be too small to see is rescaled, as its legend entry says.
        """
        from ddehb._plots.analysis import plot_analysis

        return plot_analysis(self, against, states)

    def save(self, path: PathLike) -> Path:
        """Write an .npz file that `ddehb.load` opens without the model.

        It holds the curves of every mode, so those not yet asked for are solved for now.
        """
        path = as_path(path)
        arrays: dict[str, Array] = {}
        header = {
            "orbit": pack_orbit(self.orbit, "orbit", arrays),
            "phase_response": pack_curve(self.phase_response, "phase_response", arrays),
            "spectrum": pack_spectrum(self.spectrum, "spectrum", arrays),
        }
        return write_archive(path, "result", FORMAT_VERSION, header, arrays)

    def to_csv(self, path: PathLike) -> Path:
        """Write the four curves of `plot` and the model's outputs over one period."""
        from ddehb._results.curve_table import write_curves

        return write_curves(path, self.orbit, self._available())

    @cached_property
    def _curves(self) -> dict[str, Curve | str]:
        """The four curves by name. One that is missing is the reason why, which is slow to find."""
        leading: dict[str, Curve | str] = {
            "eigenfunction": _NO_MODE,
            "amplitude_response": _NO_MODE,
        }
        if self.spectrum:
            leading = curves_or_reasons(self.spectrum[0])
        return {"orbit": self.orbit, "phase_response": self.phase_response, **leading}

    def _available(self) -> dict[str, Curve]:
        return {name: curve for name, curve in self._curves.items() if isinstance(curve, Curve)}

    def _facts(self) -> dict[str, str]:
        orbit = self.orbit
        return {
            "period": f"{orbit.period:.12g}",
            "omega": f"{orbit.omega:.12g}",
            "t = 0": f"maximum of {orbit.origin}",
        }

    def _curve_table(self) -> tuple[list[str], list[list[str]]]:
        def cells(curve: Curve | str) -> list[str]:
            if isinstance(curve, str):
                return ["-", "not available"]
            return [str(curve.M), f"{curve.error:.1e}"]

        rows = [[name.replace("_", " "), *cells(curve)] for name, curve in self._curves.items()]
        return ["curve", "M", "error"], rows

    def _model_summary(self) -> str:
        orbit = self.orbit
        return summary(f"Analysis of {orbit.name}", orbit.states, orbit.equations, orbit.parameters)

    def __repr__(self) -> str:
        first, *others = self._facts().items()
        orbit = f"Orbit\n{text_table(first, others)}"
        curves = f"Curves\n{text_table(*self._curve_table())}"
        return "\n".join([self._model_summary(), orbit, repr(self.spectrum), curves])

    def _repr_html_(self) -> str:
        title, *lines = self._model_summary().split("\n  ")
        return (
            html_table(title, (), [[line] for line in lines])
            + html_table("Orbit", (), self._facts().items())
            + self.spectrum._repr_html_()
            + html_table("Curves", *self._curve_table())
        )


def read_result(archive: Archive) -> Result:
    archive.require_version(FORMAT_VERSION)
    orbit = unpack_orbit(archive, archive.header["orbit"])
    z = unpack_beside(archive, archive.header["phase_response"], orbit)
    spectrum = unpack_spectrum(archive, archive.header["spectrum"], orbit)
    curves = [curves_or_reasons(mode) for mode in spectrum]
    leading = curves[0]["amplitude_response"] if curves else None
    return Result(orbit, spectrum, z, leading if isinstance(leading, Curve) else None)
