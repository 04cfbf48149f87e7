"""The live preview: what is on screen, filtered into reused layers."""

from functools import partial
from typing import Any

from ... import __version__
from ...engine.threads import Progress
from ..canvas import axes, layers
from ..canvas.record import original_of, record_of
from ..dock.cover import Cover, Piece
from ..dock.tasks import share_of
from .form import FilterForm
from .request import Outputs, roles_of


class Preview(Cover):
    def __init__(self, widget: FilterForm) -> None:
        super().__init__(widget.viewer, widget.wipe)
        self._widget = widget
        # For each source, what was measured on it and its mask.
        self._surveys: dict[Any, Any] = {}
        self._masks: dict[Any, Any] = {}

    @property
    def layer(self) -> Any:
        return self.layers[0] if self.layers else None

    def end(self) -> None:
        super().end()
        self._surveys, self._masks = {}, {}

    def forget(self) -> None:
        self._surveys = {}
        self.forget_mask()

    def forget_mask(self) -> None:
        self._masks = {}
        self.refresh()

    def level_of(self, source: Any) -> int:
        return self._widget.level_of(source)

    def say(self, text: str) -> None:
        self._widget.status.value = text

    def dismissed(self) -> None:
        self._widget.preview.value = False

    def names(self) -> tuple[str, str]:
        role, title = self._widget.preview_of.value, self._widget.spec.title
        is_chained = original_of(self.sources[0], self._viewer) != self.sources[0]
        return "before" if is_chained else "original", title if role == "filtered" else role

    def left_side(self) -> list[tuple[Any, bool]]:
        """The sources, and not the earlier results that lie on them."""
        names = [source.name for source in self.sources]
        earlier = [each for each in self._viewer.layers if record_of(each).get("source") in names]
        earlier = [each for each in earlier if each not in self.sources]
        return [*((each, False) for each in earlier), *((each, True) for each in self.sources)]

    def prepare(self, views: list[axes.View]) -> tuple[Any, Any]:
        role, surveys, masks = self._widget.preview_of.value, self._surveys, self._masks
        pairs = list(zip(self.sources, views, strict=True))
        if role != "filtered":  # maps are opaque, so only one could be seen
            pairs = [pair for pair in pairs if pair[0] == self._widget.image.value]
        jobs = [(source.unique_id, self._widget.request(source), view) for source, view in pairs]

        def work(progress: Progress) -> list[Outputs]:
            results = []
            for index, (key, request, view) in enumerate(jobs):
                if key not in masks:
                    masks[key] = request.make_mask()
                report, measured = share_of(progress, index, len(jobs)), surveys.setdefault(key, {})
                results.append(request.part(view.region, [role], report, measured, masks[key]))
            return results

        if not self.pieces:
            self.say("Preparing the preview. A filter's first use compiles it.")
        return work, partial(self._deliver, role, pairs)

    def _deliver(self, role: str, pairs: list[Any], results: list[Outputs]) -> None:
        spec, pieces = self._widget.spec, []
        for (source, view), outputs in zip(pairs, results, strict=True):
            record = {"filter": spec.name, "role": "preview", "params": outputs.plan.params}
            pieces.append(
                Piece(
                    source,
                    self.level_of(source),
                    view,
                    outputs.arrays[role][0],
                    layers.name_of("preview", spec.title, source),
                    roles_of(spec)[role],
                    record | {"version": __version__},
                    outputs.limits.get(role, (0, 1)),
                )
            )
        self.show(pieces)
        plans = [(piece.source, each.plan) for piece, each in zip(pieces, results, strict=True)]
        is_exact = role != "edges" and all(plan.job().exact for _, plan in plans)
        self._widget.show_resolved(plans, self._caveats(pieces[0], is_exact))

    def _caveats(self, piece: Piece, is_exact: bool) -> list[str]:
        source, caveats = piece.source, []
        if piece.view.cut:
            caveats.append("Only the centre is previewed: zoom in, or Apply to see it all.")
        if self._viewer.dims.ndisplay == 3:
            caveats.append(
                "In 3-D rendering the source shows through: hide it to judge the result."
            )
        elif source.multiscale and source.data_level > piece.level:
            caveats.append("The view shows a coarser pyramid level than the preview: zoom in.")
        if not is_exact:
            caveats.append("Near its rim, the preview is approximate.")
        return caveats
