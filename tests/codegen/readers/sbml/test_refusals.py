"""What cannot be read is refused by name, with its line."""

import gzip
import sys

import pytest

import ddehb
from ddehb.codegen.readers.sbml import document as reading
from ddehb.codegen.readers.sbml.recognition import is_sbml
from sbml_text import (
    assigned,
    compartment,
    document,
    function,
    math,
    parameter,
    reaction,
    rule,
    species,
    state,
    tag,
)

DECAY = state("x", "-x")
CELL = compartment(), species("A", 1)
TRIGGER = tag("trigger", math("x < 0.5"), initialValue=True, persistent=True)
COMP = 'xmlns:c="http://www.sbml.org/sbml/level3/version1/comp/version1" c:required="true"'
FAULTS = {
    r"line 5: events.*\n +event reset": document(
        *DECAY, tag("event", TRIGGER, id="reset", useValuesFromTriggerTime=True)
    ),
    "algebraic rules": document(*DECAY, tag("algebraicRule", math("x - 1"))),
    "fast reactions": document(*CELL, reaction("R", {"A": 1}, {}, "A", fast=True), version=1),
    "requires the package 'comp'": document(*DECAY, root=COMP),
    "requires the package 'urn:new'": document(*DECAY, root='xmlns:n="urn:new" n:required="1"'),
    "Level 1 is not supported": document(*DECAY, level=1),
    "R has no kinetic law": document(*CELL, reaction("R", {"A": 1}, {}, None)),
    "stoichiometry of A is not given": document(*CELL, reaction("R", {"A": None}, {}, "1")),
    "no species 'B'": document(*CELL, reaction("R", {"B": 1}, {}, "1")),
    "no compartment 'cell'": document(species("A", 1), *DECAY),
    "also set by a rule": document(*CELL, reaction("R", {"A": 1}, {}, "1"), rule("rate", "A", "1")),
    "no differential equation": document(*assigned("y", "1")),
    "id is used twice": document(*DECAY, parameter("x", 2)),
    "already set by another rule": document(*DECAY, rule("assignment", "x", "1")),
    "line 4: y is not defined": document(*state("x", "y")),
    "a -> b -> a|b -> a -> b": document(*state("x", "a"), *assigned("a", "b"), *assigned("b", "a")),
    "f -> f": document(function("f", "lambda(u, f(u))"), *state("x", "f(x)")),
    "called with 2 arguments": document(function("f", "lambda(u, u)"), *state("x", "f(x, x)")),
    "x is not a function": document(*state("x", "x(1)")),
    "INF and NaN": document(parameter("a", "INF"), *state("x", "a")),
    "no finite real value": document(*state("x", "9^9^9^9")),
    "delay cannot be negative": document(*state("x", "delay(x, -1)")),
    "not valid SBML": document(*state("x", "<apply><curl/><ci>x</ci></apply>")),
    "cannot have 1 operands": document(*state("x", "<apply><divide/><ci>x</ci></apply>")),
    "not well-formed XML": document(*DECAY)[:-20],
    "a web page": '<?xml version="1.0"?>\n<!doctype html><p>Not found',
    "XML, but not SBML": '<?xml version="1.0"?><sedML/>',
}


@pytest.mark.parametrize("message", FAULTS)
def test_faults_are_named(read, message):
    with pytest.raises(ddehb.ModelError, match=message):
        read(FAULTS[message])


def test_what_changes_no_equation_is_accepted(read):
    layout = 'xmlns:l="http://www.sbml.org/sbml/level3/version1/layout/version1" l:required="false"'
    assert read(*DECAY, root=layout).states == ("x",)
    assert read(*DECAY, root=layout.split()[0], level=2, version=4).states == ("x",)
    remarks = (
        "<notes>é\n<b/></notes><annotation/><annotation><a/></annotation><l:odd><l:a/></l:odd>"
    )
    text = document(*state("x", "y"), root=layout).replace("<model>", "<model>" + remarks)
    with pytest.raises(ddehb.ModelError, match="line 5: y is not defined"):
        read(text)
    with pytest.warns(ddehb.ModelWarning, match="constraints are not checked"):
        read(*DECAY, tag("constraint", math("x > 0")))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_entities_are_never_resolved(tmp_path, encoding):
    (tmp_path / "outside.txt").write_text("x")
    doctype = f'<!DOCTYPE sbml [<!ENTITY e SYSTEM "{(tmp_path / "outside.txt").as_uri()}">]>'
    text = document(*state("x", "<ci>&e;</ci>")).replace("<sbml", doctype + "<sbml")
    (tmp_path / "model.xml").write_text(text, encoding=encoding)
    with pytest.raises(ddehb.ModelError, match="entities are never resolved"):
        ddehb.read_sbml(tmp_path / "model.xml")


def nested(op, levels, extra=""):
    return f"<apply><{op}/>" * levels + "<ci>x</ci>" + f"{extra}</apply>" * levels


def test_long_sums_and_chains_of_rules_are_no_nesting(read, rates):
    chain = [part for i in range(1500) for part in assigned(f"a{i}", f"<ci>a{i + 1}</ci>")]
    assert rates(read(*chain, *assigned("a1500", "x"), *state("x", "a0")), x=2) == [2]
    assert rates(read(*state("x", nested("minus", 600, "<ci>x</ci>"))), x=1) == [-599]


def test_limits(read, monkeypatch):
    wide = f"<apply><plus/>{'<cn>1</cn>' * 50_000}</apply>"
    for formula, limit in {
        nested("sin", 50_000): "2,000",
        wide: "2,000",
        nested("sin", 150): "100",
    }.items():
        with pytest.raises(ddehb.ModelError, match=f"limit of {limit} levels"):
            read(*state("x", formula))
    doubling = [part for i in range(40) for part in assigned(f"a{i + 1}", f"a{i} * sin(a{i})")]
    with pytest.raises(ddehb.ModelError, match="operations in a formula"):
        read(*doubling, *state("a0", "a40"))
    monkeypatch.setattr(reading, "MOST_BYTES", 100)
    with pytest.raises(ddehb.ModelError, match="limit of 100 bytes"):
        read(*DECAY)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "latin-1"])
def test_a_file_is_known_by_its_content_in_any_encoding(tmp_path, encoding):
    text = "\n" + document(*DECAY, name="Müller").replace("UTF-8", encoding)
    (path := tmp_path / "download").write_text(text, encoding=encoding, newline="\r\n")
    assert is_sbml(path)
    assert ddehb.read_sbml(path).states == ("x",)


def test_other_files(tmp_path):
    (tmp_path / "model.ode").write_text("# <sbml>\nx'=-x")
    assert not any(is_sbml(tmp_path / name) for name in ("model.ode", "missing", ""))
    (tmp_path / "packed.xml").write_bytes(gzip.compress(document(*DECAY).encode()))
    (tmp_path / "empty.xml").touch()
    faults = {"packed.xml": "Unpack", "empty.xml": "not well-formed", "missing.xml": "Cannot read"}
    for name, message in faults.items():
        with pytest.raises(ddehb.ModelError, match=message):
            ddehb.read_sbml(tmp_path / name)


def test_without_the_library_the_message_says_how_to_install_it(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "libsbml", None)
    with pytest.raises(ddehb.BuildError, match=r"pip install .ddehb\[sbml\]"):
        read(*DECAY)
