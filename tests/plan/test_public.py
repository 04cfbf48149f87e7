import inspect
import pickle

import pytest
from scenes import ALL, SMOOTHERS

import napari_edgewise as ew
from napari_edgewise.plan.declare import Filter


@pytest.mark.parametrize("name", ALL)
def test_signature_and_docstring_list_every_keyword(name):
    function = getattr(ew, name)
    keywords = list(inspect.signature(function).parameters)
    assert {"axes", "channel_axis", "spacing", "full_output", "progress", "workers"} < {*keywords}
    assert ("preserve_dtype" in keywords) == (name in SMOOTHERS)
    assert all(f"\n{keyword} : " in function.__doc__ for keyword in keywords)


def test_importing_and_discovery_load_neither_numba_nor_qt(python):
    python(
        "-c",
        """
import sys, napari_edgewise, npe2
assert npe2.PluginManifest.from_distribution("napari-edgewise").contributions.widgets
assert not {"numba", "qtpy"} & set(sys.modules)
napari_edgewise.denoise, __import__("napari_edgewise.batch.command")
assert not {"napari", "qtpy"} & set(sys.modules)
""",
    )


@pytest.mark.parametrize("name", ALL)
def test_functions_can_be_sent_to_another_process(name):
    assert pickle.loads(pickle.dumps(getattr(ew, name))) is getattr(ew, name)


def test_a_misspelt_part_of_a_declaration_is_refused():
    with pytest.raises(TypeError, match="stabilizes"):
        type("Blur", (Filter,), {"stabilizes": True})
