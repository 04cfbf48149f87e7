"""The orientation and coherence of fibres, from a structure tensor corrected for noise.

The structure tensor is the local mean of the gradient's outer product (Bigün and Granlund, 1987).
A fibre runs at right angles to its main eigenvector. The coherence is the difference of the two
eigenvalues divided by their sum, as in OrientationJ (Rezakhaniha et al., 2012). Here it is also
lowered where the window only grazes a fibre, so that a bright fibre is no wider than a faint one.
"""

import numpy as np

from ...engine.geometry import Geometry, Reach, Taps, taps_reach
from ...engine.tile import Stage, Tile
from ...engine.windows import blur
from ...kernels.jit import Buffer
from ...noise.local import scales_of
from ...noise.model import NoiseModel
from ...noise.propagation import filtered_variance
from ...noise.stabilise import to_unit_noise

# The gradient is taken at this fraction of the scale. The wider mean then joins the two flanks of
# a fibre into one line.
_GRADIENT_FRACTION = 1 / 3
# This multiple of the noise's gradient energy is added to the coherence's denominator. Noise alone
# then has a coherence of about 0.06.
_NOISE_FLOOR = 3
# The derivative and the value of a cubic B-spline. As a matched pair they favour no direction,
# even where the pixels are not square.
_DERIVATIVE, _SMOOTHING = np.array([-1, 0, 1]) / 2, np.array([1, 4, 1]) / 6


def _gradient_taps(sigma: float, geometry: Geometry) -> tuple[Taps, Taps]:
    """The derivatives along y and along x, per unit of length."""
    z, y, x = geometry.gaussian(sigma)
    _, per_y, per_x = geometry.scales
    return (
        [z, np.convolve(y, _DERIVATIVE) * per_y, np.convolve(x, _SMOOTHING)],
        [z, np.convolve(y, _SMOOTHING), np.convolve(x, _DERIVATIVE) * per_x],
    )


def structure_tensor(scale: float, noise: NoiseModel, geometry: Geometry) -> Stage:
    """A stage that gives only the two maps. In a volume, they describe each y-x plane."""
    window, window_slopes = geometry.gaussian(scale), _gradient_taps(scale, geometry)
    derivatives = _gradient_taps(scale * _GRADIENT_FRACTION, geometry)
    noise_yy, noise_xx = (filtered_variance(taps, noise, geometry) for taps in derivatives)
    noise_energy = noise_yy + noise_xx + 1e-12
    near, far = taps_reach(derivatives[0]), taps_reach(window_slopes[0])

    def apply(tile: Tile, source: Buffer, reach: Reach) -> dict[str, Buffer]:
        values = to_unit_noise(tile, noise, source)
        dy, dx = (blur(tile, values, taps, reach + far) for taps in derivatives)
        if noise.variation.is_uneven:
            scales = tile.mirror(scales_of(tile, noise.variation))
            dy, dx = dy / scales, dx / scales
        yy, xx, xy = (blur(tile, a * b, window, reach) for a, b in ((dy, dy), (dx, dx), (dx, dy)))
        # Where the image is quieter than the model says, as in total darkness, subtract less.
        present = np.minimum((yy + xx) / noise_energy, 1)
        yy -= present * noise_yy
        xx -= present * noise_xx
        energy, squares = yy + xx + _NOISE_FLOOR * noise_energy, dy * dy + dx * dx
        # Beside a fibre, the energy in the window is off centre, by this many times the scale.
        offset = scale * np.hypot(*(blur(tile, squares, t, reach) for t in window_slopes)) / energy
        coherence = np.hypot(yy - xx, 2 * xy) / energy * np.exp(-offset * offset)
        # Rows run downwards, which makes this angle anticlockwise on screen.
        angle = np.degrees(np.arctan2(2 * xy, yy - xx)) / 2
        return {"orientation": (angle + 180) % 180, "coherence": np.minimum(coherence, 1)}

    return Stage(apply, halo=near + far, pad=np.maximum(near, far), buffers=18)
