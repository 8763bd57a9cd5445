import codecs

import pytest

import ddehb
from support import MODELS

CLEAN = "x'=-a*delay(x,flow)+1e-2\n# Ca\u00b2+ \u00b5M\u2026 y'=1\npar a=-2, flow=1\nx(0)=0.5\n"
PASTED = CLEAN.replace("-", "\u2212").replace("*", "\u2217").replace("fl", "\ufb02", 1)

SAVED = {
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "crcrlf": CLEAN.replace("*", "*\\\n").replace("\n", "\r\r\n").encode(),
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16-be": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "latin-1": CLEAN.replace("\u2026", "\x85").encode("latin-1"),
    "windows": CLEAN.replace("-", "\u2013").replace("'", "\u2019").encode("cp1252"),
    "shift-jis": "# \u8868\n".encode("cp932") + CLEAN.encode(),
    "mixed": b"# \xe9\n" + PASTED.encode(),
    "tabs": CLEAN.replace(" ", "\t").replace("=", "\t=\t").encode(),
    "no-break spaces": CLEAN.replace(" ", "\u00a0").encode(),
    "no final newline": CLEAN.rstrip().encode(),
    "dos end mark": CLEAN.rstrip().encode() + b"\x1a",
    "pdf": PASTED.replace("'", "\u2032").encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_means_the_same_however_it_was_saved(tmp_path, form):
    path = tmp_path / "model.ode"
    path.write_bytes(SAVED[form])
    assert ddehb.read_ode(path).__getstate__() == ddehb.parse_ode(CLEAN).__getstate__()


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_a_refusal_names_the_file_and_counts_its_lines(tmp_path, end):
    path = tmp_path / "my model.ode"
    path.write_bytes(end.join(["x'=\\", "y", "", "y'=oops"]).encode())
    with pytest.raises(ddehb.ModelError, match=r"my model\.ode, line 4: oops"):
        ddehb.read_ode(str(path))


def test_the_model_is_named_after_its_file():
    dde = ddehb.read_ode(MODELS / "mackey_glass.ode")
    assert (dde.name, dde.states) == ("mackey_glass", ("x",))
    assert dde.parameters == {"beta": 2, "gamma": 1, "n": 10, "tau": 1}


@pytest.mark.parametrize("name", ["missing.ode", ".", "nul\0.ode"])
def test_an_unreadable_path(tmp_path, name):
    with pytest.raises(ddehb.ModelError, match="Cannot read"):
        ddehb.read_ode(tmp_path / name)


def test_a_binary_file(tmp_path):
    path = tmp_path / "picture.ode"
    path.write_bytes(bytes(range(256)))
    with pytest.raises(ddehb.ModelError, match="binary"):
        ddehb.read_ode(path)


def test_arguments_of_the_wrong_kind():
    with pytest.raises(ddehb.InputError, match="use read_ode"):
        ddehb.parse_ode(MODELS / "kotani.ode")
    with pytest.raises(ddehb.InputError, match="path"):
        ddehb.read_ode(3)
    with pytest.raises(ddehb.InputError, match="parse_ode"):
        ddehb.read_ode(CLEAN)


def test_a_message_holds_no_control_characters_and_no_endless_line(refusal):
    message = refusal("x'=\x1b[2J" + "x" * 10_000)
    assert "\x1b" not in message
    assert len(message) < 500
