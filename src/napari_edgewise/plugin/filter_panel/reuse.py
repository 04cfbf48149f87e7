"""From an output layer to a recipe, a snippet or a file."""

import pprint
from pathlib import Path
from typing import Any

import numpy as np

from ... import files
from ...batch import recipe
from ...batch.recipe import Recipe, Step
from ...engine.layout import as_image
from ...engine.threads import Progress
from ...files.picture import Picture
from ...filters import find
from ...plan.declare import Values
from ..canvas import axes
from ..canvas.layers import record_of
from ..dock.tasks import Work
from .request import roles_of


def require_record(layer: Any) -> dict[str, Any]:
    record = record_of(layer)
    if "recipe" not in record:
        raise ValueError("Choose a layer that Edgewise made.")
    return record


def recipe_of(layer: Any, frozen: bool) -> Recipe:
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


def snippet(layer: Any) -> str:
    """Python for napari's console that leaves this layer's data in ``result``."""
    record = require_record(layer)
    spec, role, params = find(record["filter"]), record["role"], record["params"]
    styles, level = roles_of(spec), "" if record["level"] is None else f"[{int(record['level'])}]"
    if role not in styles:
        raise ValueError("This layer is the region that was filtered, not a result.")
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


def zarr_writer(layer: Any, viewer: Any, path: Path) -> Work:
    """Read the layer now; the work returned computes and writes it."""
    record = require_record(layer)
    if not path.name.lower().endswith(".zarr"):
        path = path.with_name(f"{path.name}.ome.zarr")
    if path.exists():
        raise FileExistsError(f"{path.name} exists, and may be an input. Choose another name.")
    letters, rgb = axes.letters(layer, viewer), getattr(layer, "rgb", False)
    if "X" not in letters or "Y" not in letters:
        letters = letters[:-2] + "YX"
    unknown = [letter for letter in "ZTC" if letter not in letters and not (rgb and letter == "C")]
    letters = "".join(unknown.pop(0) if a == "Q" and unknown else a for a in letters[::-1])[::-1]
    data = as_image(axes.levels_of(layer)[0])
    picture = Picture(
        data,
        letters + "S" * rgb,
        {a: abs(float(size)) for a, size in zip(letters, layer.scale, strict=True)},
        {a: str(unit) for a, unit in zip(letters, layer.units, strict=True)},
        {"origin": dict(zip(letters, map(float, layer.translate), strict=True))},
    )
    stored = {"recipe": record["recipe"], "resolved": record["frozen_recipe"]}
    stored |= {"role": record["role"], "version": record["version"]}

    def work(progress: Progress) -> Path:
        files.write(picture, path, stored, progress)
        return path

    return work
