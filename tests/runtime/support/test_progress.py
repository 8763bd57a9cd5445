"""A long run shows itself on a terminal, whether or not it reports any steps."""

import io
import sys
import threading
import warnings

import pytest

import ddehb
from ddehb.runtime.support import progress
from ddehb.runtime.support.errors import warn
from ddehb.runtime.support.resources import solving


class Terminal(io.StringIO):
    def __init__(self):
        super().__init__()
        self.written = threading.Condition()

    def isatty(self):
        return True

    def write(self, text):
        with self.written:
            self.written.notify_all()
            return super().write(text)

    def line(self):
        """What is on the screen, if each rewriting of the line covers the last."""
        return self.getvalue().rstrip("\r").rpartition("\r")[2].strip()

    def wait_for(self, words):
        with self.written:
            assert self.written.wait_for(lambda: words in self.line(), timeout=60), self.getvalue()


@pytest.fixture
def attach(monkeypatch):
    """pytest replaces standard error after the fixtures have run, so a test calls this."""

    def attach(quiet=0):
        monkeypatch.setattr(progress, "_QUIET_SECONDS", quiet)
        monkeypatch.setattr(progress, "_REDRAW_SECONDS", 0.01)
        monkeypatch.setattr(sys, "stderr", Terminal())
        return sys.stderr

    return attach


def test_one_long_step_is_shown_and_then_cleared(attach):
    terminal = attach()
    with solving():
        terminal.wait_for("solving [")
        with progress.progress("counting", total=4) as bar:
            terminal.wait_for("0/4")
            bar.update(3, note="nearly")
            terminal.wait_for("3/4")
            terminal.wait_for("nearly")
        terminal.wait_for("solving [")
    assert terminal.line() == ""


def test_reading_a_model_is_shown(attach, monkeypatch):
    terminal = attach()
    monkeypatch.setattr(
        "ddehb.codegen.readers.xpp.reader.check_states", lambda _: terminal.wait_for("reading")
    )
    ddehb.parse_ode("x'=-x")


def test_a_warning_has_the_line_to_itself(attach):
    terminal, seen = attach(), []
    with warnings.catch_warnings(action="always"), solving():
        warnings.showwarning = lambda *_: seen.append(terminal.line())
        terminal.wait_for("solving")
        warn("a doubt")
    assert seen == [""]


def test_a_short_run_shows_nothing(attach):
    terminal = attach(quiet=3600)
    with solving(), progress.progress("counting") as bar:
        bar.update()
    assert terminal.getvalue() == ""


def test_nothing_is_started_when_nobody_watches():
    with solving():
        assert progress._this_thread.display is None
