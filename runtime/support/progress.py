"""Progress of long runs: shown on a terminal or in a notebook, and silent otherwise.

A thread does the drawing, so that a run shows its time passing even within one long step.
"""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import cache
from importlib.util import find_spec
from typing import Any

_QUIET_SECONDS = 1.0  # shorter runs show nothing
_REDRAW_SECONDS = 0.2
_STAGE_FORMAT = "{desc} [{elapsed}]"


class Bar:
    """A count of work, which is cheap to keep whether or not it is drawn."""

    def __init__(self, label: str, total: float | None, counts: bool) -> None:
        self.label, self.total, self.counts = label, total, counts
        self.done: float = 0
        self.note = ""
        self.start = time.time()  # tqdm's clock

    def update(self, amount: float = 1, note: str | None = None) -> None:
        self.done += amount
        self.note = note or self.note


def progress(label: str, total: float | None = None) -> AbstractContextManager[Bar]:
    """Work that is counted."""
    return _shown(Bar(label, total, counts=True))


@contextmanager
def stage(label: str) -> Iterator[None]:
    """Work that is not counted, shown while nothing within it is; also a decorator."""
    with _shown(Bar(label, None, counts=False)):
        yield


@contextmanager
def progress_hidden() -> Iterator[None]:
    """Keep this thread's bars off the screen, while something else is written there."""
    display = _this_thread.display
    if display is None or _is_worker():
        yield
        return
    with display.lock:
        display.draw([])
        yield


def hide_thread() -> None:
    """Show nothing of this thread's work, as the thread that waits for it shows its own."""
    _this_thread.is_hidden = True


class _Display:
    """The open bars of one thread, outermost first, and the thread that draws them."""

    def __init__(self, meter: Any) -> None:
        self.bars: list[Bar] = []
        self.lock = threading.RLock()
        self.finished = threading.Event()
        self._meter = meter
        self._drawn: dict[Bar, Any] = {}
        with suppress(RuntimeError):  # a limit on threads must not stop the work
            threading.Thread(target=self._run, name="ddehb-progress", daemon=True).start()

    def remove(self, bar: Bar) -> None:
        with self.lock:
            self.bars.remove(bar)
            if bar in self._drawn:
                self._erase(bar)

    def draw(self, bars: list[Bar]) -> None:
        for bar in [bar for bar in self._drawn if bar not in bars]:
            self._erase(bar)
        for bar in bars:
            if bar not in self._drawn:
                self._drawn[bar] = self._new_meter(bar)
            meter = self._drawn[bar]
            meter.update(bar.done - meter.n)
            meter.set_postfix_str(bar.note)

    def _erase(self, bar: Bar) -> None:
        meter = self._drawn.pop(bar)
        meter.total = None  # or a widget that is short of its total would stay, in red
        meter.close()

    def _run(self) -> None:
        self.finished.wait(_QUIET_SECONDS)
        while not self.finished.is_set():
            with self.lock:
                self.draw(self._worth_showing())
            self.finished.wait(_REDRAW_SECONDS)

    def _worth_showing(self) -> list[Bar]:
        long = [b for b in self.bars if b.counts and time.time() - b.start >= _QUIET_SECONDS]
        return long or [bar for bar in self.bars if not bar.counts][-1:]

    def _new_meter(self, bar: Bar) -> Any:
        if bar.counts:
            return self._meter(desc=bar.label, total=bar.total, initial=bar.done, leave=False)
        meter = self._meter(desc=bar.label, bar_format=_STAGE_FORMAT, leave=False)
        meter.start_t = bar.start
        return meter


class _ThisThread(threading.local):
    display: _Display | None = None
    is_hidden = False


_this_thread = _ThisThread()


@contextmanager
def _shown(bar: Bar) -> Iterator[Bar]:
    if not _someone_is_watching() or _meter() is None:
        yield bar
        return
    outer = _this_thread.display
    display = _this_thread.display = outer or _Display(_meter())
    try:
        display.bars.append(bar)
        yield bar
    finally:
        if outer is None:
            _this_thread.display = None
            display.finished.set()
        display.remove(bar)


@cache
def _meter() -> Any:
    """tqdm's class for this screen. Beside a busy thread, the import would take seconds."""
    with suppress(ImportError):
        if _is_notebook() and find_spec("ipywidgets"):  # or tqdm.auto would warn
            from tqdm.auto import tqdm
        else:
            from tqdm import tqdm
        tqdm.get_lock()  # this imports too
        return tqdm
    return None


def _someone_is_watching() -> bool:
    if _is_worker() or _this_thread.is_hidden:  # it would draw over its parent's bar
        return False
    with suppress(AttributeError, ValueError):  # standard error may be missing, or closed
        return _is_notebook() or sys.stderr.isatty()
    return False


def _is_notebook() -> bool:
    """Whether a kernel runs this. A program that only starts kernels imports ipykernel too."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", None)
    return bool(shell and hasattr(shell(), "kernel"))


def _is_worker() -> bool:
    # Another thread may be halfway through importing it.
    parent = getattr(sys.modules.get("multiprocessing"), "parent_process", None)
    return bool(parent and parent())
