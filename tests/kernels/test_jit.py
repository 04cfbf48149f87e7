import shutil
from pathlib import Path

import pytest

import napari_edgewise as ew
from napari_edgewise.kernels import borders
from napari_edgewise.kernels.shortcuts import cache_folder


def test_a_warm_cache_needs_no_compiler(python):
    program = """
import sys
from scenes import call, noisy
assert all(call(name, noisy()).shape == noisy().shape for name in ("lee", "deriche_edges"))
"""
    python("-c", program)
    python("-c", program + "assert 'numba.np.linalg' not in sys.modules")


def test_runs_with_no_writable_cache(python):
    # Permissions do not bind root, so the folders are made to look read-only to Numba.
    python(
        "-c",
        """
import tempfile
def refuse(*args, **kwargs):
    raise PermissionError
tempfile.TemporaryFile = refuse
from scenes import call, noisy
from napari_edgewise.kernels.lee import square_step
from napari_edgewise.kernels.shortcuts import cache_folder
assert call("lee", noisy(), sigma=10, window="square").std() < noisy().std()
assert cache_folder(square_step) is None
""",
    )


@pytest.mark.parametrize(
    ("tests", "environment"),
    [
        ("engine/test_inputs.py", {"NUMBA_BOUNDSCHECK": "1"}),
        ("kernels/test_twins.py", {"NUMBA_CPU_NAME": "generic"}),
    ],
)
def test_other_builds_of_the_kernels(python, tmp_path, tests, environment):
    path = Path(__file__).parents[1] / tests
    python(
        "-m",
        "pytest",
        "-qx",
        "-p",
        "no:cacheprovider",
        path,
        NUMBA_CACHE_DIR=str(tmp_path),
        **environment,
    )


_SLOPE = """
import numpy as np
from kernels.linear import gradient_norm
ramp, slope = np.arange(64, dtype="f4") * 3, np.zeros(64, "f4")
gradient_norm(np.array([16]), 16, ramp, slope, np.array([1]), np.ones(1, "f4"))
print(slope[20], sum(gradient_norm.stats.cache_hits.values()))
"""


@pytest.fixture
def kernels(tmp_path):
    """A copy to edit, with a cache of its own."""
    source = Path(ew.__file__).parent / "kernels"
    return shutil.copytree(source, tmp_path / "kernels", ignore=lambda *_: ["__pycache__"])


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_a_vector_past_the_end_is_caught_when_bounds_are_checked(python, kernels):
    program = _SLOPE.replace("[16]", "[56]").replace("\n", "\n    ")
    program = f"try:{program}\nexcept IndexError:\n    print('caught')"
    environment = {"NUMBA_CACHE_DIR": "", "NUMBA_BOUNDSCHECK": "1"}
    assert python("-c", program, cwd=kernels.parent, **environment).split() == ["caught"]


def test_the_caches_folder_is_found_unless_numba_stops_telling_it():
    assert Path(cache_folder(borders.mirror)).is_dir()
    assert cache_folder(borders.mirror.py_func) is None


def test_the_cache_notices_an_edit_to_what_a_kernel_includes(python, kernels):
    def run():
        return python("-c", _SLOPE, cwd=kernels.parent, NUMBA_CACHE_DIR="").split()

    assert [run(), run()] == [["3.0", "0"], ["3.0", "1"]]
    edit(kernels / "simd.py", '_llvm("sqrt")', '_llvm("fabs")')
    assert run() == ["18.0", "0"]


def test_kernels_run_from_the_cache_when_numbas_internals_change(python, kernels):
    edit(kernels / "shortcuts.py", "numba.core.", "numba.moved.")
    edit(kernels / "shortcuts.py", "_load_overload", "_renamed")
    environment = {"NUMBA_CACHE_DIR": "", "NUMBA_BOUNDSCHECK": "1"}
    runs = [python("-c", _SLOPE, cwd=kernels.parent, **environment) for _ in range(2)]
    assert [each.split() for each in runs] == [["3.0", "0"], ["3.0", "1"]]
