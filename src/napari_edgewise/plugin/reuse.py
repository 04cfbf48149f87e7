"""From an output layer to a recipe, a snippet or a file."""

import pprint
from pathlib import Path
from typing import Any

import numpy as np

from ..batch import files, recipe
from ..batch.picture import Picture
from ..batch.recipe import Recipe, Step
from ..engine.layout import as_image
from ..engine.threads import Progress
from ..filters import find
from ..filters._declare import Values
from . import axes
from .layers import record_of
from .request import roles_of
from .tasks import Work


def step_of(name: str, values: Values, layout: Values, standard: bool, use_scale: bool) -> Step:
    """Axes are left to each file, unless the user filtered along unusual ones."""
    spec = find(name)
    params = {key: value for key, value in values.items() if key in spec.parameters}
    params = {key: value for key, value in params.items() if value is not None}
    if not standard:
        params |= {key: layout[key] for key in ("axes", "spacing") if key in layout}
    if layout.get("preserve_dtype") and spec.result is None:
        params["preserve_dtype"] = True
    return Step(name, params, len(layout["axes"]) == 3, use_scale)


def history(source: Any, automatic: Step, frozen: Step) -> dict[str, Any]:
    """The record's two recipes, which go on from those that made the source."""
    earlier = record_of(source) if record_of(source).get("role") == "filtered" else {}
    return {
        key: recipe.to_data([*(recipe.from_data(earlier[key]) if key in earlier else []), step])
        for key, step in (("recipe", automatic), ("frozen_recipe", frozen))
    }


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
