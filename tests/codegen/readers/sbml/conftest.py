import pytest

import ddehb
from sbml_text import document


@pytest.fixture
def written(tmp_path):
    """The path of a file with these parts, or with this whole text."""

    def written(*parts, **options):
        text = parts[0] if parts[0].startswith("<?xml") else document(*parts, **options)
        (tmp_path / "model.xml").write_text(text)
        return tmp_path / "model.xml"

    return written


@pytest.fixture
def read(written):
    return lambda *parts, given=None, **options: ddehb.read_sbml(written(*parts, **options), given)
