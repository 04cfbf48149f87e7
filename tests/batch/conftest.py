import pytest

from napari_edgewise._cli import main


@pytest.fixture
def run(tmp_path):
    return lambda *words, to="out": main(["run", *map(str, words), "-o", str(tmp_path / to)])


@pytest.fixture
def outputs(tmp_path):
    return lambda: sorted((tmp_path / "out").iterdir())
