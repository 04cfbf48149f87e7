"""Scores of layers, with or without a reference."""

import csv
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter

from ...metrics import compare
from ...noise.estimate import estimate_noise
from ...noise.model import NoiseModel

Scores = dict[str, float]
HEADINGS = {
    "mae": "MAE",
    "rmse": "RMSE",
    "max_error": "max error",
    "psnr": "PSNR (dB)",
    "snri": "SNRI (dB)",
    "ssim": "SSIM",
    "noise": "noise left",
    "structure": "structure in residual",
}


def residual_structure(
    residual: np.ndarray, source: np.ndarray, noise: NoiseModel, axes: Any
) -> float:
    """The share of the residual's power that the noise cannot account for, from 0 to 1.

    Noise is as strong everywhere as its model says. Lost detail stands out above that.
    """
    sizes = [9 if axis in axes else 1 for axis in range(residual.ndim)]
    power = uniform_filter(np.nan_to_num(residual, posinf=0, neginf=0) ** 2, sizes)
    level = uniform_filter(np.nan_to_num(source, posinf=0, neginf=0), sizes)
    # Three standard deviations of a mean of 81 squares, fewer of them independent if correlated.
    grain = np.prod([1 + 2 * rho**2 for rho in noise.correlation])
    allowed = noise.variance(level) * (1 + 3 * np.sqrt(2 * grain / 81))
    return float(np.maximum(power - allowed, 0).sum() / (power.sum() or 1))


def score(image: Any, reference: Any, noisy: Any, layout: dict[str, Any]) -> Scores:
    channel_axis = layout.get("channel_axis")
    if reference is not None:
        return compare(image, reference, noisy, channel_axis=channel_axis)
    if channel_axis is not None:
        image, noisy = (
            None if a is None else np.mean(a, channel_axis, keepdims=True) for a in (image, noisy)
        )
    scores = {"noise": estimate_noise(image, axes=layout["axes"]).sigma}
    if noisy is not None:
        source = np.asarray(noisy, np.float64)
        noise = estimate_noise(noisy, axes=layout["axes"])
        scores["structure"] = residual_structure(source - image, source, noise, layout["axes"])
    return scores


def columns(rows: dict[str, Scores]) -> list[str]:
    return [key for key in HEADINGS if any(key in scores for scores in rows.values())]


def _as_text(name: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{name}" if name.lstrip()[:1] in tuple("=+-@") or name[:1] in "\t\r\n" else name


def write_csv(rows: dict[str, Scores], path: Path) -> None:
    keys = columns(rows)
    with path.open("w", newline="", encoding="utf-8-sig") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(["layer", *(HEADINGS[key] for key in keys)])
        for name, scores in rows.items():
            writer.writerow([_as_text(name), *(scores.get(key, "") for key in keys)])
