"""How the noise varies by place and by plane, as plain data."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..engine.geometry import Reach
from ..engine.resampling import Enlargement

Table = tuple[tuple[float, ...], ...]

# A stored model is refused if it has a scale beyond _WIDEST_SCALE either way, or repeats a pixel
# more than LONGEST_RUN times.
_WIDEST_SCALE, LONGEST_RUN = 1e6, 16


def interpolation(places: np.ndarray, nodes: np.ndarray) -> NDArray[np.float64]:
    """(place, node): the weights of linear interpolation, which is constant beyond the ends."""
    position = np.interp(places, nodes, np.arange(len(nodes)))
    return np.maximum(1 - np.abs(position[:, None] - np.arange(len(nodes))), 0)


@dataclass(frozen=True)
class Variation:
    """A noise map and per-plane scales, which both multiply the model's standard deviation.

    The fields have the names under which they are stored. ``field`` is the noise map, a table that
    spans each plane from corner to corner. ``course`` holds the per-plane scales, from the first
    plane to the last, counted through all axes but that of channels. ``grains`` holds each plane's
    correlation along y and x. Under an ``enlargement``, all of these and the model's correlation
    refer to the native resolution. ``depth`` is 1 or 2 in a volume whose planes are counted along y
    or x.
    """

    field: Table = ()
    course: tuple[float, ...] = ()
    grains: Table = ()
    enlargement: Enlargement | None = None
    depth: int | None = None

    @property
    def is_uneven(self) -> bool:
        return bool(self.field or self.course)

    def of_planes(self, planes: np.ndarray, count: int) -> NDArray[np.float64]:
        """The scale of some of ``count`` planes, interpolated from ``course``. One plane has 1."""
        if not self.course or count == 1:
            return np.ones(len(planes))
        nodes = np.linspace(0, count - 1, len(self.course))
        return np.exp(np.interp(planes, nodes, np.log(self.course)))

    def scales(
        self, origin: Reach, shape: Reach, extent: Reach, stack: tuple[int, int]
    ) -> NDArray[np.float32]:
        """The factor on a (z, y, x) box of a plane or volume. For ``stack``, see `Tile`."""
        if self.depth:
            order = np.array([self.depth, *np.delete(np.arange(3), self.depth)])
            turned = (np.asarray(each)[order] for each in (origin, shape, extent))
            upright = replace(self, depth=None).scales(*turned, stack=stack)  # type: ignore[misc]
            return np.moveaxis(upright, 0, self.depth)
        z, y, x = (start + np.arange(count) for start, count in zip(origin, shape, strict=True))
        scales = self.of_planes(stack[0] * extent[0] + z, stack[1] * extent[0])[:, None, None]
        # `field` is the noise map, which is interpolated in its logarithm.
        if self.field:
            table = np.log(self.field)
            down = interpolation(y, np.linspace(0, max(extent[1] - 1, 1), len(table)))
            along = interpolation(x, np.linspace(0, max(extent[2] - 1, 1), len(table.T)))
            across = np.einsum("yi,ij->yj", down, table).astype(np.float32)
            scales = scales * np.exp(
                np.einsum("yj,jx->yx", across, along.T.astype(np.float32, "C"))
            )
        return scales.astype(np.float32)

    def to_data(self) -> dict[str, Any]:
        def listed(value: Any) -> Any:
            if isinstance(value, dict):
                return {key: listed(each) for key, each in value.items() if each not in ((), None)}
            return list(map(listed, value)) if isinstance(value, tuple) else value

        return listed(asdict(self))

    @classmethod
    def of(cls, data: Any) -> "Variation":
        if isinstance(data, Variation):
            return data
        _require_keys(data, cls, "variation")
        scale = 1 / _WIDEST_SCALE, _WIDEST_SCALE
        grains = _numbers(data, "grains", 2, -1, 1)
        if any(len(pair) != 2 for pair in grains):
            raise ValueError("The noise's grains must be pairs of correlations.")
        enlargement = None
        if (given := data.get("enlargement")) is not None:
            _require_keys(given, Enlargement, "enlargement")
            rows, columns = (
                tuple(map(int, _numbers(given, name, 1, 1, LONGEST_RUN) or (1,)))
                for name in ("rows", "columns")
            )
            enlargement = Enlargement(rows, columns, bool(given.get("interpolated")))
        field, course = _numbers(data, "field", 2, *scale), _numbers(data, "course", 1, *scale)
        if (depth := data.get("depth")) not in (None, 1, 2):
            raise ValueError(f"The noise's depth must be 1 or 2, not {depth!r:.60}.")
        return cls(field, course, grains, enlargement, depth and int(depth))


class Merged(Variation):
    """The variation after merging frames. `scales_of` also applies each pixel's noise left."""

    @property
    def is_uneven(self) -> bool:
        return True


def _require_keys(data: Any, kind: Any, name: str) -> None:
    if not isinstance(data, Mapping):
        raise TypeError(f"The noise's {name} must be a dict, not {data!r:.60}.")
    if unknown := set(data) - set(kind.__dataclass_fields__):
        raise ValueError(f"The noise's {name} has an unknown key: {', '.join(map(repr, unknown))}.")


def _numbers(data: Mapping[str, Any], name: str, ndim: int, low: float, high: float) -> Any:
    """A list or a table as tuples, which keep the model hashable."""
    try:
        values = np.array(data.get(name, ()), np.float64)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if not values.size:
        return ()
    if values.ndim != ndim or not np.all((low <= values) & (values <= high)):
        form = "a table" if ndim == 2 else "a list"
        raise ValueError(f"The noise's {name} must be {form} of numbers from {low:g} to {high:g}.")
    return tuple(map(tuple, values.tolist())) if ndim == 2 else tuple(values.tolist())
