"""The versions of built modules, and of what the commands write as text.

The stored archives in tests/stored are opened by the tests of their own areas.
"""

import hashlib
import json
from importlib.machinery import EXTENSION_SUFFIXES

import pytest

from ddehb._cli import main
from ddehb.runtime.model import trailer
from ddehb.runtime.model.interface import CAPSULE_NAME, Description
from support import MODELS, STORED, model

MODULE = json.loads((STORED / "module_v1.json").read_text())  # of cortico_thalamic.ode
TEXTS = json.loads((STORED / "commands_v1.json").read_text())  # of mackey_glass.ode


@pytest.mark.parametrize("version", [1, 2])
def test_the_description_of_each_version_is_still_read(version):
    stored = json.loads((STORED / f"module_v{version}.json").read_text())
    description = Description.from_json(json.dumps(stored["description"]))
    shapes = {name: list(shape) for name, shape in description.kernel_shapes().items()}
    assert stored["kernels"].items() <= shapes.items()
    assert stored["capsule"] == CAPSULE_NAME


def test_the_tables_of_version_1_keep_their_meaning():
    stored = Description.from_json(json.dumps(MODULE["description"]))
    compiled = model("cortico_thalamic").description
    # SymPy words the first two, and the third is only a guess at the kernel's speed.
    for field in MODULE["description"].keys() - {"equations", "latex", "rhs_work", "jacobian"}:
        assert getattr(compiled, field) == getattr(stored, field)
    assert tuple(sorted(compiled.jacobian)) == stored.jacobian  # each module gives its order
    assert stored.constant_entries == 0


def trailed(version):
    label = {"interface": version, "abi": EXTENSION_SUFFIXES[0], "module": "name"}
    text = json.dumps(label).encode()
    body = b"code" + text + len(text).to_bytes(4, "little")
    return body + hashlib.sha256(body).digest() + b"ddehb-module"


def test_the_trailer_of_each_version_is_still_read():
    for version in 1, 2:
        assert trailer.checked_module_name(trailed(version), "The module") == "name"
    assert trailer.with_trailer(b"code", "name") == trailed(2)


@pytest.mark.parametrize("command", TEXTS)
def test_a_command_keeps_its_keys_files_and_columns(command, tmp_path, capsys):
    name, *options = command.split()
    ode, stored = str(MODELS / "mackey_glass.ode"), TEXTS[command]
    assert main([name, ode, *options, "--json", "--out", str(tmp_path)]) == 0
    assert json.loads(capsys.readouterr().out).keys() >= set(stored["keys"])
    assert {path.name for path in tmp_path.iterdir()} >= set(stored["files"])
    for file, header in stored["headers"].items():
        assert (tmp_path / file).read_text().startswith(header)
