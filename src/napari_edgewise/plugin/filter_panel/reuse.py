"""From an output layer to a recipe or a snippet."""

import pprint

import numpy as np
from napari.layers import Layer

from ...batch import recipe
from ...batch.recipe import Recipe, Step
from ...filters import find
from ...plan.declare import Values
from ..canvas.layers import record_of
from .request import roles_of


def require_record(layer: Layer) -> Values:
    record = record_of(layer)
    if "recipe" not in record:
        raise ValueError("Choose a layer that Edgewise made.")
    return record


def recipe_of(layer: Layer, frozen: bool) -> Recipe:
    return recipe.from_data(require_record(layer)["frozen_recipe" if frozen else "recipe"])


def _call(name: str, argument: str, params: Values, extra: list[str]) -> str:
    find(name)  # names and keys come from metadata, and must be ours before they become code
    Step(name, params)
    keywords = [
        f"{key}={pprint.pformat(v, width=80, compact=True, sort_dicts=False)}"
        for key, v in params.items()
    ]
    return "".join(
        [f"ew.{name}(\n", *(f"    {line},\n" for line in (argument, *keywords, *extra)), ")"]
    )


def snippet(layer: Layer) -> str:
    """Python for napari's console that leaves this layer's data in ``result``."""
    record = require_record(layer)
    if not record["source"]:
        raise ValueError(
            "This result was opened from a file. Load its settings, or save its recipe."
        )
    spec, role, params = find(record["filter"]), record["role"], record["params"]
    styles, level = roles_of(spec), "" if record["level"] is None else f"[{int(record['level'])}]"
    if role not in styles:
        raise ValueError("This layer is the region that was filtered, not a result.")
    if role == "regions":
        raise ValueError("These regions were made from the edges. Choose the layer of the edges.")
    lines = [
        "import napari_edgewise as ew",
        "",
        f"image = viewer.layers[{str(record['source'])!r}].data{level}",
    ]
    mask = []
    if record["mask"] is not None:
        colours = "[..., None]" if record["rgb"] else ""
        mask = [f"mask=viewer.layers[{str(record['mask'])!r}].data{colours}"]
    wants_map = role in spec.maps
    call = _call(spec.name, "image", params, mask + ["full_output=True"] * wants_map)
    lines.append(f"result = {call}" + (f".maps[{role!r}]" if wants_map else ""))
    if role == "residual":
        exact = "float32" if layer.data.dtype == np.float32 else "float64"
        lines.append(f"result = image[...].astype({exact!r}) - result")
    elif role == "edges" and spec.result is None:
        lines.append(f"result = {_call('deriche_edges', 'result', record['edge_params'], mask)}")
    if record["rgb"] and role != "filtered":
        merge = {"angle": "[..., 1]", "labels": "[..., :3].max(axis=-1)"}
        lines.append(f"result = result{merge.get(styles[role], '[..., :3].mean(axis=-1)')}")
    return "\n".join(lines) + "\n"
