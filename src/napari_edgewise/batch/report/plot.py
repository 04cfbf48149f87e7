"""Noise against brightness over an experiment, as SVG.

It is drawn here and not by Matplotlib, so that each point names its file and links to it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

import numpy as np

from ...noise.model import NoiseModel

_WIDTH, _HEIGHT = 480, 300
_LEFT, _RIGHT, _TOP, _BOTTOM = 64, 464, 12, 254


@dataclass(frozen=True)
class Point:
    level: float
    noise: float
    name: str
    anchor: str
    flagged: bool


def _ticks(low: float, high: float) -> list[float]:
    """About five round numbers, from at most ``low`` to at least ``high``."""
    rough = (high - low or abs(high) or 1) / 4
    power = 10 ** math.floor(math.log10(rough))
    step = power * next(factor for factor in (1, 2, 5, 10) if power * factor >= rough)
    return [step * n for n in range(math.ceil(low / step) - 1, math.floor(high / step) + 2)]


def plot(points: Sequence[Point], model: NoiseModel | None) -> str:
    """A dot for each image, and a line for the model if all were filtered with one."""
    across = _ticks(min(p.level for p in points), max(p.level for p in points))
    levels = np.linspace(across[0], across[-1], 60)
    expected = np.sqrt(model.variance(levels)) if model else np.zeros(0)
    up = _ticks(0, max([*(p.noise for p in points), *expected]))[1:]

    def x(level: float) -> str:
        return f"{np.interp(level, (across[0], across[-1]), (_LEFT, _RIGHT)):.1f}"

    def y(noise: float) -> str:
        return f"{np.interp(noise, (0, up[-1]), (_BOTTOM, _TOP)):.1f}"

    parts = [
        f'<path class="grid" d="M{_LEFT} {y(tick)}H{_RIGHT}"/>'
        f'<text x="{_LEFT - 6}" y="{y(tick)}" dy="4" text-anchor="end">{tick:g}</text>'
        for tick in up
    ]
    parts += [
        f'<path class="grid" d="M{x(tick)} {_TOP}V{_BOTTOM}"/>'
        f'<text x="{x(tick)}" y="{_BOTTOM + 16}" text-anchor="middle">{tick:g}</text>'
        for tick in across
    ]
    parts.append(
        f'<text x="{(_LEFT + _RIGHT) // 2}" y="{_HEIGHT - 8}" text-anchor="middle">'
        "brightness (mean intensity)</text>"
        f'<text transform="translate(14 {(_TOP + _BOTTOM) // 2}) rotate(-90)" '
        'text-anchor="middle">noise (standard deviation)</text>'
    )
    if model:
        line = " ".join(f"{x(a)},{y(b)}" for a, b in zip(levels, expected, strict=True))
        parts.append(f'<polyline class="model" points="{line}"/>')
    parts += [
        f'<a href="#{p.anchor}"><circle class="{"flagged" if p.flagged else "plain"}" '
        f'cx="{x(p.level)}" cy="{y(p.noise)}" r="{6 if p.flagged else 4}">'
        f"<title>{escape(p.name)}</title></circle></a>"
        for p in sorted(points, key=lambda point: point.flagged)
    ]
    return f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" width="{_WIDTH}">{"".join(parts)}</svg>'
