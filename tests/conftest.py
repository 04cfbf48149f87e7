import os
import subprocess
import sys
from pathlib import Path

import pytest
from desk import answer, desk  # noqa: F401
from hypothesis import HealthCheck, settings

# Otherwise the first widget would start a process that runs every filter.
os.environ["EDGEWISE_PRECOMPILE"] = "0"

settings.register_profile(
    "quick",
    max_examples=6,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture
def small_tiles(monkeypatch):
    """Call it with the sides that tiles must have from then on."""
    from napari_edgewise.engine import tiling

    def force(*sides):
        monkeypatch.setattr(tiling, "tile_shape", lambda shape, *_: shape.clip(1, sides))

    return force


@pytest.fixture
def python():
    """Run a fresh interpreter, which must succeed without a traceback."""

    def run(*arguments, cwd=None, **environment):
        environment = os.environ | {"PYTHONPATH": str(Path(__file__).parent)} | environment
        done = subprocess.run(
            [sys.executable, *arguments],
            env=environment,
            cwd=cwd,
            capture_output=True,
            text=True,
            timeout=400,
        )
        assert done.returncode == 0 and "Traceback" not in done.stderr, (
            done.stdout[-3000:] + done.stderr[-3000:]
        )
        return done.stdout

    return run
