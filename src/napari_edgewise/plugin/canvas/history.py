"""The filters that made a layer, for the next filter to take into account."""

from napari.layers import Layer
from napari.viewer import Viewer

from ...batch import recipe
from ...batch.history import History
from ...batch.measuring import measure_channels
from ...engine.layout import as_image
from ...noise.estimate import Measurement
from ...plan.declare import Values
from .axes import levels_of
from .measurements import measurements_of
from .record import original_of, record_of


def history_of(layer: Layer, viewer: Viewer, layout: Values) -> History:
    """Call it on the GUI thread. What it returns may be used on any thread."""
    record, original = record_of(layer), original_of(layer, viewer)
    if record.get("role") != "filtered" or "frozen_recipe" not in record:
        return History()
    steps = recipe.from_data(record["frozen_recipe"])
    levels = [] if original is None else levels_of(original)
    shapes = [data.shape for data in levels]
    if levels_of(layer)[0].shape not in shapes:
        return History.of(steps)
    level = shapes.index(levels_of(layer)[0].shape)
    measurements = measurements_of(original, viewer, level)

    def measure_original() -> list[Measurement]:
        with measurements.lent() as samples:
            return measure_channels(as_image(levels[level]), layout, samples)

    return History.of(steps, measure_original)
