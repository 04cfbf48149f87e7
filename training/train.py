"""Train the network of `learned_denoise` on simulated images. Run it again to resume."""

import argparse
import time
from pathlib import Path

import numpy as np
import torch
from batches import Batch, batch
from model import Weights, forward, initial_weights, tied
from scenes import Plane, scene
from torch import Tensor

from napari_edgewise.filters.learned.features import LEAST_ERROR

STEPS, SCENES = 13_750, 1800
# The rates of the inner layers and of the outer two, and their share at some steps. It follows
# straight lines between them.
_INNER_RATE, _OUTER_RATE = 0.008, 0.0015
_PACE = {-1: 0, 99: 1, 6000: 1, 8000: 6 / 7, 14000: 0}
_MOMENTUM, _DECAY = 0.93, 0.02
# In variances of the noise. A crop's error counts by its logarithm, like PSNR, down to about this.
_ERROR_FLOOR = 0.03
# The error of 4 x 4 means counts again by this much, since users add up light.
_SUMS_WEIGHT = 0.5
# The error bars share the network with the image, and should take little of it.
_ERROR_BARS_WEIGHT = 0.25
# In a crop of noise alone, whatever is made above this many sigmas costs this much more.
_INVENTED, _INVENTED_WEIGHT = 0.35, 300
_OUTER = "head", "tail"
_SAVE_EVERY = 250


def losses(weights: Weights, data: Batch) -> tuple[Tensor, Tensor]:
    """That of the image, and that of its error bars."""
    blocks, change, sigma, trust, weight, empty = map(torch.from_numpy, vars(data).values())
    outputs = forward(weights, blocks.permute(0, 3, 1, 2))
    error = outputs[:, 0] * trust - change
    weighted = error * weight
    sums = torch.nn.functional.avg_pool2d(weighted, 4)
    squared = weighted.square().mean((1, 2)) + _SUMS_WEIGHT * sums.square().mean((1, 2))
    variance = trust**2 * outputs[:, 1:].square().sum(1)
    variance = variance + ((1 - trust) ** 2 + LEAST_ERROR**2) * sigma**2 + 1e-6
    # The size of the error is fitted, since its square lets rare pixels shake the training. For a
    # normal error, the mean size is 0.8 standard deviations.
    bar = variance.sqrt()
    surprise = error.detach().abs() / (0.8 * bar) + bar.log()
    # Weighing by the error bar itself keeps the many flat pixels from deciding everything.
    emphasis = bar.detach() * weight
    emphasis = emphasis / emphasis.mean((1, 2), keepdim=True)
    invented = (weighted.abs() - _INVENTED).relu().square().mean((1, 2))
    image = (squared + _ERROR_FLOOR).log() + empty * (_INVENTED_WEIGHT * invented).log1p()
    return image.mean(), (surprise * emphasis).mean()


def _orthogonalised(update: Tensor) -> Tensor:
    """Bring all singular values near 1, as the Muon optimiser does (Jordan et al., 2024)."""
    matrix = update.flatten(1)
    # The rounds work on the small square matrix, and the wide one is multiplied once.
    gram = matrix @ matrix.T
    size = gram.norm() + 1e-30
    gram, total = gram / size, (identity := torch.eye(len(gram))) / size.sqrt()
    for _ in range(4):
        factor = torch.addmm(gram, gram, gram, beta=-4.775, alpha=2.0315) + 3.4445 * identity
        gram, total = factor @ gram @ factor, factor @ total
    return (total @ matrix).view(update.shape)


def _scenes(folder: Path, seed: int) -> Plane:
    path = folder / f"scenes-{seed}.npy"
    if not path.exists():
        drawn = [scene(np.random.default_rng([seed, 0, index])) for index in range(SCENES)]
        np.save(folder / "partial.npy", drawn)
        (folder / "partial.npy").replace(path)
    return np.load(path)


def train(folder: Path, steps: int, seed: int) -> None:
    """Keep the state in ``folder``, and the weights so far in its ``weights.npz``."""
    folder.mkdir(parents=True, exist_ok=True)
    scenes, saved = _scenes(folder, seed), folder / f"state-{seed}.pt"
    state = torch.load(saved) if saved.exists() else {"step": 0, "weights": initial_weights(seed)}
    weights = {name: each.requires_grad_() for name, each in state["weights"].items()}
    inner = {name: each for name, each in weights.items() if name not in _OUTER}
    momenta = state.get("momenta") or {name: torch.zeros_like(w) for name, w in inner.items()}
    adam = torch.optim.Adam([weights[name] for name in _OUTER], betas=(0.9, 0.99))
    if "adam" in state:
        adam.load_state_dict(state["adam"])
    recent = []
    for step in range(state["step"], steps):
        pace = float(np.interp(step, list(_PACE), list(_PACE.values())))
        image, bars = losses(weights, batch(scenes, seed, step))
        (image + _ERROR_BARS_WEIGHT * bars).backward()
        recent.append((image.item(), bars.item()))
        with torch.no_grad():
            for name, weight in weights.items():
                weight.grad = tied(name, weight.grad).contiguous()
            torch.nn.utils.clip_grad_norm_(weights.values(), 1.0, error_if_nonfinite=True)
            adam.param_groups[0]["lr"] = _OUTER_RATE * pace
            adam.step()
            for name, weight in inner.items():
                momenta[name].lerp_(weight.grad, 1 - _MOMENTUM)
                update = _orthogonalised(weight.grad.lerp(momenta[name], _MOMENTUM))
                weight -= _INNER_RATE * pace * (update + _DECAY * weight)
                weight.copy_(tied(name, weight))
            for weight in weights.values():
                weight.grad = None
        if (step + 1) % _SAVE_EVERY == 0 or step + 1 == steps:
            plain = {name: weight.detach() for name, weight in weights.items()}
            state = {"weights": plain, "momenta": momenta, "adam": adam.state_dict()}
            torch.save(state | {"step": step + 1}, folder / "partial.pt")
            (folder / "partial.pt").replace(saved)
            halves = {name: tied(name, weight).half().numpy() for name, weight in plain.items()}
            np.savez(folder / "weights.npz", **halves)
            means = np.mean(recent, 0).round(4)
            print(f"step {step + 1}: losses {means}, {time.process_time():.0f} s", flush=True)
            recent = []


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="for the scenes, the state and weights.npz")
    parser.add_argument("--steps", type=int, default=STEPS)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    # One thread adds in one order, so a run can be repeated.
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    train(arguments.folder, arguments.steps, arguments.seed)
