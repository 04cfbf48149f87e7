"""A paragraph for the methods section of a paper, from a layer's record."""

from napari.layers import Layer
from napari.viewer import Viewer

from ...batch import recipe
from ...batch.methods import Methods
from ...files.picture import Metadata
from ..canvas.channels import channels_of
from ..canvas.record import record_of
from ..opening.records import OPENED


def _account(record: Metadata, methods: Methods) -> str:
    steps = recipe.from_data(record["frozen_recipe"])
    told = [*record.get("earlier_summaries", ()), record.get("summary")]
    summaries = ([None] * len(steps) + [None if s == OPENED else s for s in told])[-len(steps) :]
    pairs = zip(steps, summaries, strict=True)
    text = " Then ".join(methods.of_step([step], summary) for step, summary in pairs)
    sizes = [size for size in record.get("axes", {}).get("sizes", ()) if size and size[1]]
    if len(sizes) == 3 and steps[-1].volume and steps[-1].use_spacing:
        text += f" The voxel size was {' x '.join(f'{size:.3g} {unit}' for size, unit in sizes)}."
    return text + " Only a marked region was changed." * bool(record.get("mask"))


def methods_paragraph(layer: Layer | None, viewer: Viewer) -> str:
    """For the layer and the other channels that were filtered along with it."""
    if "frozen_recipe" not in (record := record_of(layer)):
        raise ValueError("There is no result to describe yet. Press Apply first.")
    channels, methods = channels_of(layer, viewer), Methods()
    if len(channels) > 1:
        names = [record_of(each).get("source") or each.name for each in channels]
        accounts = [_account(record_of(each), methods) for each in channels]
        body = "Each channel was measured and filtered on its own. " + " ".join(
            f'For "{name}": {text}' for name, text in zip(names, accounts, strict=True)
        )
    else:
        body = _account(record, methods)
    return methods.paragraph(record["version"], body)
