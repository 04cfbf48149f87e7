"""The optimiser that trains every network here. It keeps its state, so a run can resume."""

import time
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
import torch
from model import Weights, tied
from torch import Tensor

# The rates of the inner layers and of the outer two, at full pace.
_INNER_RATE, _OUTER_RATE = 0.008, 0.0015
_MOMENTUM, _DECAY = 0.93, 0.02
OUTER = "head", "tail"
_SAVE_EVERY = 250


def _orthogonalised(update: Tensor) -> Tensor:
    """Bring all singular values near 1, as the Muon optimiser does (Jordan et al., 2024)."""
    matrix = update.flatten(1)
    # The rounds work on the small square matrix, and the wide one is multiplied once.
    gram = matrix @ matrix.T
    if (size := gram.norm()) < 1e-17:  # its squares have underflowed
        return torch.zeros_like(update)
    gram, total = gram / size, (identity := torch.eye(len(gram))) / size.sqrt()
    for _ in range(4):
        factor = torch.addmm(gram, gram, gram, beta=-4.775, alpha=2.0315) + 3.4445 * identity
        gram, total = factor @ gram @ factor, factor @ total
    return (total @ matrix).view(update.shape)


def fit(
    start: Weights,
    loss_at: Callable[[Weights, int], Tensor],
    steps: int,
    paces: Mapping[float, float],
    saved: Path,
    input_scales: Tensor | float = 1.0,
    tie: Callable[[str, Tensor], Tensor] = tied,
) -> None:
    """Keep the state in the file ``saved``, and the weights so far in ``weights.npz`` beside it.

    The pace follows straight lines between ``paces``, which are given by step. If the loss
    multiplies the inputs by ``input_scales``, the weights that are written do that themselves.
    ``tie`` projects a layer's weights onto those that have the wanted symmetry.
    """
    # One thread adds in one order, so a run can be repeated.
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    state = torch.load(saved) if saved.exists() else {"step": 0, "weights": start}
    weights = {name: each.requires_grad_() for name, each in state["weights"].items()}
    inner = {name: each for name, each in weights.items() if name not in OUTER and each.ndim > 1}
    momenta = state.get("momenta") or {name: torch.zeros_like(w) for name, w in inner.items()}
    outer = [each for name, each in weights.items() if name not in inner]
    adam = torch.optim.Adam(outer, betas=(0.9, 0.99))
    if "adam" in state:
        adam.load_state_dict(state["adam"])
    recent = []
    for step in range(state["step"], steps):
        pace = float(np.interp(step, list(paces), list(paces.values())))
        (loss := loss_at(weights, step)).backward()
        recent.append(loss.item())
        with torch.no_grad():
            for name, weight in weights.items():
                weight.grad = tie(name, weight.grad).contiguous()
            torch.nn.utils.clip_grad_norm_(weights.values(), 1.0, error_if_nonfinite=True)
            adam.param_groups[0]["lr"] = _OUTER_RATE * pace
            adam.step()
            for name, weight in inner.items():
                momenta[name].lerp_(weight.grad, 1 - _MOMENTUM)
                update = _orthogonalised(weight.grad.lerp(momenta[name], _MOMENTUM))
                weight -= _INNER_RATE * pace * (update + _DECAY * weight)
                weight.copy_(tie(name, weight))
            for weight in weights.values():
                weight.grad = None
        if (step + 1) % _SAVE_EVERY == 0 or step + 1 == steps:
            plain = {name: weight.detach() for name, weight in weights.items()}
            state = {"weights": plain, "momenta": momenta, "adam": adam.state_dict()}
            torch.save(state | {"step": step + 1}, saved.with_name("partial.pt"))
            saved.with_name("partial.pt").replace(saved)
            plain["head"] = plain["head"] * input_scales
            halves = {name: tie(name, weight).half().numpy() for name, weight in plain.items()}
            np.savez(saved.with_name("weights.npz"), **halves)
            print(
                f"step {step + 1}: loss {np.mean(recent):.4f}, {time.process_time():.0f} s",
                flush=True,
            )
            recent = []
