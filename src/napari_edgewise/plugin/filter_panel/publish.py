"""Adding a finished run's layers to the viewer."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from uuid import uuid4

from napari.layers import Image, Layer
from napari.types import ArrayLike
from napari.viewer import Viewer

from ... import __version__
from ...batch.recipe import Step
from ...engine.layout import is_lazy
from ...plan.declare import Values
from ..canvas import background, layers, maps
from ..canvas.channels import channels_of
from ..canvas.meaning import result_axes
from .request import Outputs, Request, about, label_of, roles_of
from .steps import history


@dataclass(frozen=True)
class Order:
    """What was asked of one layer when Apply was pressed."""

    source: Image
    level: int
    request: Request
    to_step: Callable[[Values], Step]


class _Publication:
    def __init__(self, viewer: Viewer, order: Order, outputs: Outputs, run: str) -> None:
        self._viewer, self._order, self._outputs = viewer, order, outputs
        source, request, plan = order.source, order.request, outputs.plan
        shape = tuple(int(length) for length in request.levels[0].shape[: source.ndim])
        self._labels, axes = result_axes(source, viewer, shape)
        self._record = {
            "filter": plan.name,
            "params": plan.params,
            "version": __version__,
            "summary": plan.summary,
            "warnings": list(plan.all_warnings),
            "source": source.name,
            "source_id": str(source.unique_id),
            "run": run,  # shared by the channels of one image
            "axes": axes,
            "level": order.level if source.multiscale else None,
            "rgb": bool(source.rgb),
            "mask": None,
            "edge_params": outputs.edge_plan and outputs.edge_plan.params,
            **history(source, order.to_step(request.settings), order.to_step(plan.params)),
        }
        if plan.mask is not None:  # a copy, since the user's region can be redrawn
            whole = plan.mask[..., 0] if source.rgb else plan.mask
            self._record["mask"] = self.add("mask", [whole.view("uint8")]).name

    def add(self, role: str, arrays: list[ArrayLike] | None = None) -> Layer:
        source, spec, outputs = self._order.source, self._order.request.spec, self._outputs
        arrays, styles = arrays or outputs.arrays[role], roles_of(spec)
        style, is_main = styles.get(role, "labels"), role == next(iter(styles))
        record = copy.deepcopy(self._record) | {"role": role}
        if role == "fibres":  # it is for display, so it is not offered for saving or replay
            record = {key: record[key] for key in ("filter", "role", "params", "version")}
        if role not in ("filtered", "edges", "mask", "regions"):
            label = label_of(role)
            record["legend"] = f"{label[0].upper()}{label[1:]}: {about(spec, role)}"
        name = layers.name_of(None if is_main else role, spec.title, source, self._viewer)
        if (
            name in self._viewer.layers
            and (strength := self._order.request.settings["strength"]) != 1
        ):
            name += f" x{strength:g}"  # this says more than the number that napari would add
        looks = layers.appearance(source, style, outputs.limits.get(role))
        if style in ("labels", "regions"):
            looks = layers.edge_looks(source) if role == "edges" else {}
        place = layers.placement(source, self._order.level) | {"axis_labels": self._labels}
        place |= {"visible": is_main or role in ("edges", "regions")}
        is_held = is_lazy(arrays[0]) and background.slice_in_background()
        layer = self._viewer.add_layer(layers.make_layer(arrays, name, style, record, place, looks))
        if is_held:
            background.hold(layer, self._viewer)
        if role == "filtered":
            layer.contrast_limits_range = source.contrast_limits_range
            if role in outputs.limits:
                layer.contrast_limits = outputs.limits[role]
        if "legend" in record:
            maps.watch(layer, self._viewer)
        return layer


def publish(
    viewer: Viewer, orders: list[Order], roles: list[str], results: list[Outputs]
) -> list[Image]:
    """Return the main layers. The maps lie hidden over all of them, and the edges on top."""
    shared, channels = uuid4().hex, channels_of(orders[0].source, viewer)
    parts = [
        _Publication(viewer, order, outputs, shared if order.source in channels else uuid4().hex)
        for order, outputs in zip(orders, results, strict=True)
    ]
    main, *extras = roles
    maps.hide_all(viewer)
    made = [part.add(main) for part in parts]
    for role in sorted(extras, key="edges".__eq__):
        for part in parts:
            part.add(role)
    return made
