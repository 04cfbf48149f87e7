"""The noise's law at each pixel, in one sweep where NumPy would take five.

Each kernel covers whole buffers, whose length is a multiple of `LANES`.
"""

from .jit import Buffer, kernel
from .simd import LANES, load, maximum, sqrt, store


@kernel
def deviation(levels: Buffer, target: Buffer, law: Buffer) -> None:
    """``law`` holds the noise's offset and the three terms of its variance."""
    for i in range(0, len(levels), LANES):
        light = maximum(load(levels, i) - law[0], 0)
        store(target, i, sqrt((light * law[3] + law[2]) * light + law[1]))


@kernel
def anscombe(light: Buffer, target: Buffer, sigma: float, dark: float, gain: float) -> None:
    """To values whose noise is ``sigma``. It is ``dark`` where there is no light."""
    for i in range(0, len(light), LANES):
        value = load(light, i)
        store(
            target, i, value * (2 * sigma) / (sqrt(maximum(value, 0) * gain + dark * dark) + dark)
        )


@kernel
def from_anscombe(
    values: Buffer, light: Buffer, noise: Buffer, sigma: float, dark: float, gain: float
) -> None:
    """Back to the light, and the noise's standard deviation there."""
    for i in range(0, len(values), LANES):
        steps = load(values, i) / sigma
        rise = maximum(steps, 0) * (gain / 4) + dark
        store(light, i, steps * rise)
        store(noise, i, rise * 2 - dark)
