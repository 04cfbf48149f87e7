"""Train one of our networks on simulated images. Run the same command again to resume."""

import argparse
import time
from pathlib import Path

import numpy as np
import torch
from model import OUTER
from tasks import Task, deblur, denoise, estimator
from torch import Tensor

# For each network: the function that sets its task, its steps, and the scenes that it draws.
NETWORKS = {
    "denoise": (denoise.task, 140_000, 3000),
    "deblur-planes": (deblur.task, 50_000, 10_000),
    "estimator": (estimator.task, 64_000, 2000),
}
# The full learning rates of the inner layers, which Muon trains, and of the rest, which Adam does.
_INNER_RATE, _OUTER_RATE = 0.008, 0.0015
_MOMENTUM, _DECAY = 0.93, 0.02
_SAVE_EVERY = 250


def _orthogonalised(update: Tensor) -> Tensor:
    """Bring all singular values near 1, as the Muon optimiser does (Jordan et al., 2024)."""
    matrix = update.flatten(1)
    # The Newton-Schulz iterations work on the small Gram matrix, so the wide one is used once.
    gram = matrix @ matrix.T
    if (size := gram.norm()) < 1e-17:  # its squares have underflowed
        return torch.zeros_like(update)
    gram, total = gram / size, (identity := torch.eye(len(gram))) / size.sqrt()
    for _ in range(4):
        factor = torch.addmm(gram, gram, gram, beta=-4.775, alpha=2.0315) + 3.4445 * identity
        gram, total = factor @ gram @ factor, factor @ total
    return (total @ matrix).view(update.shape)


def fit(task: Task, steps: int, saved: Path) -> None:
    """Keep the state in the file ``saved``, and the weights so far in ``weights.npz`` beside it."""
    # One thread adds in one order, so a run can be repeated.
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    state = torch.load(saved) if saved.exists() else {"step": 0, "weights": task.start}
    weights = {name: each.requires_grad_() for name, each in state["weights"].items()}
    inner = {name: each for name, each in weights.items() if name not in OUTER and each.ndim > 1}
    momenta = state.get("momenta") or {name: torch.zeros_like(w) for name, w in inner.items()}
    outer = [each for name, each in weights.items() if name not in inner]
    adam = torch.optim.Adam(outer, betas=(0.9, 0.99))
    if "adam" in state:
        adam.load_state_dict(state["adam"])
    recent = []
    for step in range(state["step"], steps):
        rate = float(np.interp(step, list(task.schedule), list(task.schedule.values())))
        (loss := task.loss_at(weights, step)).backward()
        recent.append(loss.item())
        with torch.no_grad():
            for name, weight in weights.items():
                weight.grad = task.tie(name, weight.grad).contiguous()
            torch.nn.utils.clip_grad_norm_(weights.values(), 1.0, error_if_nonfinite=True)
            adam.param_groups[0]["lr"] = _OUTER_RATE * rate
            adam.step()
            for name, weight in inner.items():
                momenta[name].lerp_(weight.grad, 1 - _MOMENTUM)
                update = _orthogonalised(weight.grad.lerp(momenta[name], _MOMENTUM))
                weight -= _INNER_RATE * rate * (update + _DECAY * weight)
                weight.copy_(task.tie(name, weight))
            for weight in weights.values():
                weight.grad = None
        if (step + 1) % _SAVE_EVERY == 0 or step + 1 == steps:
            plain = {name: weight.detach() for name, weight in weights.items()}
            state = {"weights": plain, "momenta": momenta, "adam": adam.state_dict()}
            torch.save(state | {"step": step + 1}, saved.with_name("partial.pt"))
            saved.with_name("partial.pt").replace(saved)
            plain["head"] = plain["head"] * task.input_scales
            halves = {name: task.tie(name, weight).half().numpy() for name, weight in plain.items()}
            np.savez(saved.with_name("weights.npz"), **halves)
            print(
                f"step {step + 1}: loss {np.mean(recent):.4f}, {time.process_time():.0f} s",
                flush=True,
            )
            recent = []


def train(network: str, folder: Path, steps: int = 0, scenes: int = 0, seed: int = 0) -> None:
    """With ``steps`` or ``scenes`` of 0, the network's usual number is taken."""
    make_task, usual_steps, usual_scenes = NETWORKS[network]
    steps, scenes = steps or usual_steps, scenes or usual_scenes
    folder.mkdir(parents=True, exist_ok=True)
    fit(make_task(folder, steps, scenes, seed), steps, folder / f"state-{seed}.pt")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network", choices=NETWORKS)
    parser.add_argument("folder", type=Path, help="for one network's scenes, state and weights.npz")
    for flag in "--steps", "--scenes", "--seed":
        parser.add_argument(flag, type=int, default=0)
    train(**vars(parser.parse_args()))
