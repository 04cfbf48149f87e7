"""Adding a finished run's layers to the viewer."""

import copy
from collections.abc import Callable
from typing import Any

from ... import __version__
from ...batch.recipe import Step
from ...plan.declare import Values
from ..canvas import layers
from ..canvas.meaning import handed_down
from .request import Outputs, Request, roles_of
from .steps import history


def publish(
    viewer: Any,
    request: Request,
    outputs: Outputs,
    source: Any,
    level: int,
    to_step: Callable[[Values], Step],
) -> Any:
    """Return the main layer."""
    styles = roles_of(request.spec) | {"mask": "labels"}
    plan, arrays = outputs.plan, outputs.arrays
    shape = tuple(int(length) for length in request.levels[0].shape[: source.ndim])
    labels, axes = handed_down(source, viewer, shape)
    record = {
        "filter": plan.name,
        "params": plan.params,
        "version": __version__,
        "summary": plan.summary,
        "source": source.name,
        "source_id": str(source.unique_id),
        "axes": axes,
        "level": level if source.multiscale else None,
        "rgb": bool(source.rgb),
        "mask": None,
        "edge_params": outputs.edge_plan and outputs.edge_plan.params,
        **history(source, to_step(request.settings), to_step(plan.params)),
    }
    main, *extras = arrays
    if plan.mask is not None:  # a copy, since the user's region can be redrawn
        whole = plan.mask[..., 0] if source.rgb else plan.mask
        arrays, extras = arrays | {"mask": [whole.view("uint8")]}, ["mask", *extras]
    # Maps lie hidden under the result. Edges are thin enough to lie on it.
    order = [role for role in extras if role != "edges"] + [main] + ["edges"] * ("edges" in extras)
    for role in order:
        name = f"{source.name} ({request.spec.title}{'' if role == main else f', {role}'})"
        looks = layers.appearance(source, styles[role], outputs.limits.get(role, 1.0))
        own = copy.deepcopy(record) | {"role": role}
        place = layers.placement(source, level) | {"axis_labels": labels}
        place |= {"visible": role in (main, "edges")}
        layer = viewer.add_layer(
            layers.make_layer(arrays[role], name, styles[role], own, place, looks)
        )
        if role == "filtered":
            layer.contrast_limits_range = source.contrast_limits_range
        if role == "mask":
            record["mask"] = layer.name
    return viewer.layers[order.index(main) - len(order)]
