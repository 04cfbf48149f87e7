"""The trainer against the plugin's runtime. These need PyTorch, which only training does."""

import importlib
import sys
from pathlib import Path

import numpy as np
import pytest
from scenes import assert_alike

from napari_edgewise.networks.architecture import read_weights
from napari_edgewise.networks.runtime import run

torch = pytest.importorskip("torch")


@pytest.fixture
def trainer(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "training")
    yield importlib.import_module("train")
    torch.set_flush_denormal(False)


@pytest.mark.parametrize(("network", "inputs"), [("unet-v1", 16), ("estimator", 68)])
def test_pytorch_and_the_runtime_agree(trainer, network, inputs):
    random = np.random.default_rng(0)
    blocks, valid = (
        random.standard_normal((12, 20, inputs), np.float32),
        random.random((12, 20)) > 0.2,
    )
    weights = {name: torch.from_numpy(each) for name, each in read_weights(network).items()}
    batch = torch.from_numpy(blocks)[None].permute(0, 3, 1, 2), torch.from_numpy(valid)[None]
    expected = sys.modules["model"].forward(network, weights, *batch)[0].permute(1, 2, 0).numpy()
    assert_alike(run(network, blocks, valid=valid), expected, 1e-4 * abs(expected).max())


@pytest.mark.parametrize(
    ("network", "shipped"),
    [
        ("denoise", "unet-v2"),
        ("deblur-planes", "unet-deblur-planes-v1"),
        ("estimator", "estimator"),
    ],
)
def test_a_short_run_writes_arrays_like_those_that_ship(trainer, network, shipped, tmp_path):
    trainer.train(network, tmp_path, steps=2, scenes=2)
    with np.load(tmp_path / "weights.npz") as written:
        assert all(np.isfinite(each).all() for each in written.values())
        shapes = {name: each.shape for name, each in written.items()}
    assert shapes == {name: each.shape for name, each in read_weights(shipped).items()}
