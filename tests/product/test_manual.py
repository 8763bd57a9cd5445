"""Each page of the manual runs from top to bottom, in a folder that holds a copy of examples/."""

import re
import shlex
import shutil

import pytest
from matplotlib import pyplot

from ddehb._cli import main
from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def steps(page):
    """Its Python blocks, and the `ddehb` commands of its shell blocks."""
    text = page.read_text()
    for block in BLOCK.finditer(text):
        language, code = block.groups()
        if language == "python":
            yield compile("\n" * text.count("\n", 0, block.start(2)) + code, page, "exec")
        elif language == "sh":
            lines = code.splitlines()
            yield from (shlex.split(s, comments=True)[1:] for s in lines if s.startswith("ddehb "))


def headings(page):
    titles = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", [p for p in PAGES if any(steps(p))], ids=lambda page: page.name)
def test_the_code_on_a_page_runs(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    try:
        for step in steps(page):
            if isinstance(step, list):
                assert main(step) == 0, step
            else:
                exec(step, names)
    finally:
        pyplot.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_on_a_page_lead_somewhere(page):
    prose = re.sub(r"`[^`\n]*`|^    .*", "", BLOCK.sub("", page.read_text()), flags=re.MULTILINE)
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose):
        file, _, heading = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        assert not heading or heading in headings(target), link


def test_the_readme_lists_every_page():
    listed = re.findall(r"\]\(docs/([\w-]+\.md)\)", PAGES[0].read_text())
    assert set(listed) == {page.name for page in PAGES[1:]}
