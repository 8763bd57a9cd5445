"""Progress bars for long runs: shown on a terminal or in a notebook, and silent otherwise."""

import sys
import time
from contextlib import closing, suppress
from typing import Any

_QUIET_SECONDS = 1.0  # shorter runs show nothing, and do not even import tqdm


class Bar:
    """Counts work, and starts to draw it once the run has proved long."""

    def __init__(self, label: str, total: float | None) -> None:
        self._label, self._total = label, total
        self._done: float = 0
        self._shows_at = time.monotonic() + _QUIET_SECONDS
        self._drawn: Any = None

    def update(self, amount: float = 1, note: str | None = None) -> None:
        self._done += amount
        if self._drawn is not None:
            self._drawn.update(amount)
        elif time.monotonic() > self._shows_at:
            self._shows_at = float("inf")
            self._drawn = self._draw()
        if note and self._drawn is not None:
            self._drawn.set_postfix_str(note)

    def close(self) -> None:
        if self._drawn is not None:
            self._drawn.close()

    def _draw(self) -> Any:
        if _someone_is_watching():
            with suppress(ImportError):
                from tqdm.auto import tqdm

                return tqdm(desc=self._label, total=self._total, initial=self._done, leave=False)
        return None


def progress(label: str, total: float | None = None) -> closing[Bar]:
    return closing(Bar(label, total))


def _someone_is_watching() -> bool:
    if "multiprocessing" in sys.modules and sys.modules["multiprocessing"].parent_process():
        return False  # workers would draw over their parent's bar
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
