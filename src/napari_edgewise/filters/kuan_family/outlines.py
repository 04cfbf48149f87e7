"""Whether an image's outlines are steeper than its supposed blur allows.

In a noisy image the spectrum cannot show that. The mean profile across the strongest edges can,
since it averages their noise away.
"""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# In pixels: edges are found under a Gaussian blur this wide, and followed this far to each side.
_SMOOTHING, _REACH = 2.0, 10
# They are sought among this share of the pixels, the steepest.
_STEEPEST = 0.03
# With fewer pixels on edges, the profile is that of a chance few.
_LEAST_POINTS = 40
# A profile is clipped if this share of it has the least or the greatest value.
_CLIPPED = 0.12
# A blur fails if it misses the profile by this many standard errors more than a narrow one does...
_CLEAR_ERRORS = 2.5
# ...and by this many times as much. The error counts as at least this share of the edge's height.
_CLEAR_RATIO, _LEAST_ERROR = 2.0, 0.005
# The share of its width that the narrow one has.
_NARROW = 0.5
# In pixels past the edge: where the scene may turn and fall again, as across a filament.
_TURNS = 0, 1, 2, 3, 5, np.inf
_PLACES = np.arange(-_REACH, _REACH + 1)


def _edge_points(planes: Floats) -> tuple[Floats, Floats]:
    """Where the strongest edges lie, and the way up across each: (axis, point)."""
    from scipy import ndimage

    smooth = ndimage.gaussian_filter(planes, (0, _SMOOTHING, _SMOOTHING), output=np.float32)
    down, along = np.gradient(smooth, axis=(1, 2))
    slope = np.sqrt(down * down + along * along)
    inner = slope[:, _REACH + 1 : -_REACH - 1, _REACH + 1 : -_REACH - 1]
    points = np.array(np.nonzero(inner > np.quantile(inner[:, ::2, ::2], 1 - _STEEPEST)))
    points[1:] += _REACH + 1
    own = slope[*points]
    ways = np.array([0 * own, down[*points], along[*points]]) / own
    before, after = (ndimage.map_coordinates(slope, points + way, order=1) for way in (-ways, ways))
    crest = (own > before) & (own >= after)
    shifts = (after - before)[crest] / (2 * (2 * own - before - after)[crest])
    return points[:, crest] + shifts * ways[:, crest], ways[:, crest]


def edge_profile(planes: Floats) -> tuple[Floats, float] | None:
    """The mean across the strongest edges, from dark to 1 higher, and its standard error.

    Edges are found on the black squares of a chessboard and measured on the white ones. Else noise
    that happens to look like an edge would be chosen, and would steepen the profile.
    """
    planes = planes / (np.abs(planes).max() or 1)
    is_black = np.indices(planes.shape[1:]).sum(axis=0) % 2 == 0
    points, ways = _edge_points(planes * is_black)
    plane, row, column = np.rint(points[..., None] + ways[..., None] * _PLACES).astype(int)
    # From a black square, step along the edge.
    moves, is_level = is_black[row, column], (abs(ways[1]) > abs(ways[2]))[:, None]
    values = planes[plane, row + (moves & ~is_level), column + (moves & is_level)]
    # Clipping steepens an edge too.
    ends = np.maximum(*(np.mean(values == end, axis=1) for end in (planes.min(), planes.max())))
    if len(values := values[ends < _CLIPPED]) < _LEAST_POINTS:
        return None
    profile = values.mean(axis=0)
    height, error = (
        np.ptp(profile),
        np.sqrt(np.diff(values, 2).var(axis=0).mean() / 6 / len(values)),
    )
    return (profile / height, max(error / height, _LEAST_ERROR)) if height > 0 else None


def _blurred_steps(psf: Floats) -> list[Floats]:
    """How the plane in focus rises over a long edge and over a point, along its sharper axis."""
    index, row, column = np.unravel_index(psf.argmax(), psf.shape)
    plane = psf[index]
    pairs = (plane.sum(axis=0), plane[row]), (plane.sum(axis=1), plane[:, column])
    lines = max(pairs, key=lambda pair: pair[0].max())
    return [np.append(0, line.cumsum()) / line.sum() for line in lines]


def _misfit(profile: Floats, steps: list[Floats], share: float) -> float:
    """How far the profile lies from that of any blurred scene which rises, and may then fall.

    A steeper one would need a dark trench before the edge.
    """
    from scipy.optimize import nnls

    ends = (np.arange(len(steps[0])) - (len(steps[0]) - 1) / 2) * share
    starts, level = np.arange(-2 * _REACH, 2 * _REACH + 1), np.ones((len(_PLACES), 1))
    rises = np.array([np.interp(_PLACES[:, None] - starts, ends, step) for step in steps])
    terms = (np.hstack([level, -level, *np.where(starts > turn, -rises, rises)]) for turn in _TURNS)
    return min(nnls(each, profile, maxiter=1000)[1] for each in terms) / len(_PLACES) ** 0.5


def outlined_share(profile: Floats, error: float, psf: Floats, shares: Floats) -> float:
    """The first of these shares of the blur's width that fits; 1 unless that clearly does not."""
    steps = _blurred_steps(psf)
    if (whole := _misfit(profile, steps, 1)) < _CLEAR_ERRORS * error:
        return 1.0
    narrow = _misfit(profile, steps, _NARROW)
    if whole < max(_CLEAR_RATIO * narrow, np.hypot(narrow, _CLEAR_ERRORS * error)):
        return 1.0
    enough = np.hypot(_misfit(profile, steps, shares[-1]), error)
    return float(next(share for share in shares if _misfit(profile, steps, share) <= enough))
