"""The Noise report's plots: the noise by intensity, by position and by plane, and any pattern."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .findings import Finding

# The kind of plot, and its channel. The "plane" and "level" plots show all channels and ignore it.
Subject = tuple[str, int]


def titles(findings: list[Finding]) -> list[tuple[str, Subject]]:
    """The menu of plots. Those that only some images have come first, so that they get seen."""
    found = []
    for channel, each in enumerate(findings):
        suffix = f", channel {channel}" * (len(findings) > 1)
        if each.pattern is not None:
            found.append((f"the pattern{suffix}", ("pattern", channel)))
        if each.measurement.model.variation.field:
            found.append((f"noise by place{suffix}", ("place", channel)))
    if any(each.measurement.model.variation.course for each in findings):
        found.append(("noise by plane", ("plane", 0)))
    return [*found, ("noise by level", ("level", 0))]


def draw(subject: Subject, findings: list[Finding], plot: Axes) -> None:
    kind, found = subject[0], findings[subject[1]]
    if kind == "pattern" and found.pattern is not None:
        limit = float(np.abs(found.pattern).max())
        _image(plot, found.pattern, "image units", cmap="RdBu_r", vmin=-limit, vmax=limit)
    elif kind == "place":
        model = found.measurement.model
        sigmas = model.sigma * np.array(model.variation.field)
        _image(plot, sigmas, "noise (intensity units)", cmap="magma", interpolation="bilinear")
    else:
        for channel, each in enumerate(findings):
            prefix = f"channel {channel}: " * (len(findings) > 1)
            (_by_plane if kind == "plane" else _by_level)(plot, each, f"C{channel}", prefix)
        plot.set_ylim(0, None)
        if plot.lines:
            plot.legend()


def _image(plot: Axes, values: np.ndarray, label: str, **looks: Any) -> None:
    plot.figure.colorbar(plot.imshow(values, **looks), label=label)
    plot.set_axis_off()


def _by_plane(plot: Axes, found: Finding, colour: str, prefix: str) -> None:
    model, planes = found.measurement.model, np.arange(found.planes)
    sigmas = model.sigma * model.variation.of_planes(planes, found.planes)
    plot.plot(planes, sigmas, ".-", color=colour, label=f"{prefix}measured")
    plot.set(xlabel="plane", ylabel="noise (intensity units)")


def _by_level(plot: Axes, found: Finding, colour: str, prefix: str) -> None:
    model, curve = found.measurement.model, found.measurement.curve
    plot.set(xlabel="intensity", ylabel="noise variance (intensity²)")
    if curve is not None:
        errors = curve.variances * curve.errors
        plot.errorbar(curve.levels, curve.variances, errors, fmt=".", color=colour)
        levels = np.linspace(curve.levels.min(), curve.levels.max(), 100)
        plot.plot(levels, model.variance(levels), colour, label=f"{prefix}{model.kind} fit")
