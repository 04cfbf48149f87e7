"""The noise model and variance stabilisation, each in one sweep where NumPy would take five.

Each kernel covers whole buffers, whose length is a multiple of `LANES`.
"""

from .jit import Buffer, kernel
from .simd import LANES, load, maximum, sqrt, store


@kernel
def deviation(levels: Buffer, target: Buffer, model: Buffer) -> None:
    """The noise's sigma. ``model`` is an offset, and the variance's coefficients of 1, x and x²."""
    for i in range(0, len(levels), LANES):
        signal = maximum(load(levels, i) - model[0], 0)
        store(target, i, sqrt((signal * model[3] + model[2]) * signal + model[1]))


@kernel
def anscombe(signal: Buffer, target: Buffer, sigma: float, dark: float, gain: float) -> None:
    """The generalised Anscombe transform, to a noise of ``sigma``. ``dark`` is the read noise."""
    for i in range(0, len(signal), LANES):
        value = load(signal, i)
        store(
            target, i, value * (2 * sigma) / (sqrt(maximum(value, 0) * gain + dark * dark) + dark)
        )


@kernel
def from_anscombe(
    values: Buffer, signal: Buffer, noise: Buffer, sigma: float, dark: float, gain: float
) -> None:
    """The algebraic inverse of `anscombe`, and the noise's standard deviation at that signal."""
    for i in range(0, len(values), LANES):
        steps = load(values, i) / sigma
        rise = maximum(steps, 0) * (gain / 4) + dark
        store(signal, i, steps * rise)
        store(noise, i, rise * 2 - dark)
