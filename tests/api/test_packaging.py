"""The package as users get it: a wheel, built from the sdist and run away from the checkout."""

import json
import os
import shutil
import site
import subprocess
import sys

import pytest

from support import MODELS, ROOT, reference

FOLDERS = {"api": ".", "codegen": "codegen", "runtime": "runtime", "templates": "templates"}


def run(*words, **options):
    done = subprocess.run([sys.executable, *words], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def installed_wheel(folder):
    source = folder / "source"
    for name in FOLDERS:
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("*.so", "*.pyc"))
    for name in ("pyproject.toml", "setup.py", "MANIFEST.in", "README.md"):
        shutil.copy(ROOT / name, source)
    quick = {**os.environ, "CFLAGS": "-O0"}
    run("-m", "build", "--no-isolation", "--outdir", folder, source, env=quick)  # sdist, then wheel
    (wheel,) = folder.glob("*.whl")
    run("-m", "pip", "install", "--no-deps", "--no-index", "--target", folder / "site", wheel)
    return folder / "site"


def test_the_wheel_from_the_sdist_does_the_main_job(tmp_path):
    target = installed_wheel(tmp_path)
    assert {path.name.split("-")[0] for path in target.iterdir()} == {"ddehb", "bin"}
    for folder, inside in FOLDERS.items():
        for path in (ROOT / folder).rglob("*"):
            if path.suffix in (".py", ".pyi", ".j2", ".typed"):
                assert (target / "ddehb" / inside / path.relative_to(ROOT / folder)).is_file()

    # With -S, no editable install can stand in for a file that the wheel lacks.
    libraries = [target, *site.getsitepackages(), site.getusersitepackages()]
    environment = {
        **os.environ,
        "PYTHONPATH": os.pathsep.join(map(str, libraries)),
        "DDEHB_CACHE_DIR": str(tmp_path / "cache"),
    }
    words = "analyze", shutil.copy(MODELS / "cortico_thalamic.ode", tmp_path), "--json", "-o", "out"
    found = json.loads(run("-S", target / "bin" / "ddehb", *words, env=environment, cwd=tmp_path))
    assert found["period"] == pytest.approx(reference("cortico_thalamic")["period"], rel=1e-10)
    assert (tmp_path / "out" / "cortico_thalamic.png").is_file()
