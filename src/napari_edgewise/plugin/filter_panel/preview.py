"""The live preview: what is on screen, filtered into reused layers."""

from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import partial

from napari.layers import Image, Layer
from qtpy.QtGui import QPainter

from ... import __version__
from ...engine.layout import Region, overlap
from ...engine.threads import Progress, partial_progress
from ..canvas import axes, layers
from ..canvas.record import original_of, record_of
from ..canvas.screen import line
from ..canvas.timers import single_shot
from ..dock.overlay import Overlay, Piece, corners
from ..dock.tasks import Runner, Work
from .drafts import Drafter, Fidelity, PreviewImage, Query
from .form import FilterForm
from .parts import size

# The exact result is computed once the slider has been still for this long.
_REST_MS = 70
_PREPARING = "Preparing the preview..."

# For each source: the layer, its visible part, its drafter, and the output to show.
Targets = list[tuple[Image, axes.View, Drafter, Query]]


class Preview(Overlay):
    """Shows quick drafts while a setting changes, and the exact result once it rests.

    Drafts have a runner of their own, so that none waits for a cancelled exact run to stop.

    Moving the slider does not cancel a draft, because a steady drag would then never show one.
    A third runner filters the view at a few strengths, between which drafts are interpolated.
    """

    def __init__(self, widget: FilterForm) -> None:
        super().__init__(widget.viewer, widget.wipe)
        self._widget = widget
        self._drafters: dict[Hashable, Drafter] = {}
        self._drafting, self._preparing = Runner(), Runner()
        self._prepared: object = None
        self._drafting.failed.connect(self._on_failure)
        self._rest = single_shot(widget.native, self._on_rest)
        self._targets: Targets = []
        self._drafted: Targets = []
        self.fidelity: Fidelity | None = None

    @property
    def layer(self) -> Image | None:
        return self.layers[0] if self.layers else None

    @property
    def is_busy(self) -> bool:
        runners = self._drafting, self._preparing
        return super().is_busy or self._rest.isActive() or any(each.busy for each in runners)

    def end(self) -> None:
        super().end()
        self._drafters = {}

    def forget(self) -> None:
        self._drafters = {}
        self._drafting.cancel()
        self._preparing.cancel()
        self.refresh()

    def refresh(self) -> None:
        self._targets = []
        super().refresh()

    def _clear(self) -> None:
        self._targets, self._drafted = [], []
        for runner in self._drafting, self._preparing, self.runner:
            runner.cancel()
        self._screen.mark("centre", None)
        with suppress(RuntimeError):  # Qt has deleted the widget already
            self._rest.stop()
            self._tell(None)
            if self._widget.status.value == _PREPARING:
                self.say("")
        super()._clear()

    def level_of(self, source: Image) -> int:
        return self._widget.level_of(source)

    def say(self, text: str) -> None:
        self._widget.status.value = text

    def dismissed(self) -> None:
        self._widget.preview.value = False

    def names(self) -> tuple[str, str]:
        role, title = self._widget.preview_of.value, self._widget.spec.title
        is_chained = original_of(self.sources[0], self._viewer) != self.sources[0]
        return "before" if is_chained else "original", title if role == "filtered" else role

    def left_side(self) -> list[tuple[Layer, bool]]:
        """The sources, and not the earlier results that lie on them."""
        names = [source.name for source in self.sources]
        earlier = [each for each in self._viewer.layers if record_of(each).get("source") in names]
        earlier = [each for each in earlier if each not in self.sources]
        return [*((each, False) for each in earlier), *((each, True) for each in self.sources)]

    def compute(self, views: list[axes.View]) -> None:
        widget, role = self._widget, self._widget.preview_of.value
        pairs = list(zip(self.sources, views, strict=True))
        if role != "filtered":  # maps are opaque, so only one could be seen
            pairs = [pair for pair in pairs if pair[0] == widget.image.value]
        earlier, self._targets = (
            self._targets,
            [
                (
                    source,
                    view,
                    self._drafters.setdefault(source.unique_id, Drafter()),
                    Query(widget.request(source), role, view.region, 1 / len(pairs)),
                )
                for source, view in pairs
            ],
        )
        if _apart_from_strength(self._targets) != self._prepared:
            self._preparing.cancel()
        if self.fidelity not in (Fidelity.BLEND, Fidelity.CENTRE):
            self._tell(Fidelity.BEHIND)
        if not self.pieces:
            self.say(_PREPARING)
        is_pan = bool(earlier and size(overlap(earlier[0][1].region, pairs[0][1].region)))
        if is_pan or not self.pieces:
            self._compute_exact()
            return
        self._rest.start(_REST_MS)
        if not self._drafting.busy:
            self._draft()

    def _draft(self) -> None:
        self._drafted = targets = self._targets
        self._drafting.start(_for_each(targets, Drafter.quick), partial(self._on_draft, targets))

    def _on_draft(self, targets: Targets, images: list[PreviewImage]) -> None:
        is_finished = self._deliver(targets, images)
        if is_finished or not self._targets:
            return
        # Drawing holds up the slider's events, so that time must not count as rest.
        self._rest.start(_REST_MS)
        if targets is not self._targets:
            self._draft()

    def _on_rest(self) -> None:
        is_draft_due = self._drafting.busy and self._drafted is self._targets
        if self._targets and not is_draft_due:
            self._compute_exact()

    def _compute_exact(self) -> None:
        self._rest.stop()
        self._drafting.cancel()
        self._preparing.cancel()
        self.runner.start(
            _for_each(self._targets, Drafter.exact), partial(self._deliver, self._targets)
        )

    def _deliver(self, targets: Targets, images: list[PreviewImage]) -> bool:
        """Show the images, and return whether they are exact for the current settings."""
        spec, pieces = self._widget.spec, []
        for (source, view, _, query), image in zip(targets, images, strict=True):
            params = image.plan.params if image.plan else {}
            record = {"filter": spec.name, "role": "preview", "params": params}
            pieces.append(
                Piece(
                    source,
                    self.level_of(source),
                    view,
                    image.data,
                    layers.name_of("preview", spec.title, source, self._viewer),
                    query.style,
                    record | {"version": __version__},
                    image.limits,
                )
            )
        fidelity = min((image.fidelity for image in images), key=list(Fidelity).index)
        plans = [(p.source, each.plan) for p, each in zip(pieces, images, strict=True) if each.plan]
        is_whole, is_current = len(plans) == len(pieces), targets is self._targets
        self._tell(Fidelity.BEHIND if is_whole and not is_current else fidelity)
        self.show(pieces)
        centre = images[0].centre
        self._screen.mark("centre", partial(self._frame, pieces[0], centre) if centre else None)
        if not (is_whole and is_current):
            return False
        self._rest.stop()
        self._widget.show_resolved(plans, self._caveats(pieces[0], fidelity is Fidelity.EXACT))
        strongest = self._widget.strength.max
        ahead = _for_each(
            targets, lambda drafter, q, report: drafter.prepare_blends(q, strongest, report)
        )
        self._prepared = _apart_from_strength(targets)
        self._preparing.start(ahead, lambda _: None)
        return True

    def _frame(self, piece: Piece, centre: Region, painter: QPainter) -> None:
        if self._can_paint:
            points = [self._screen.point(corner) for corner in corners(piece, centre)]
            line(painter, [*points, points[0]])

    def _tell(self, fidelity: Fidelity | None) -> None:
        self.fidelity = fidelity
        self._widget.preview_state.value = fidelity.value if fidelity else ""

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
            caveats.append("Near its border, the preview is approximate.")
        return caveats


def _apart_from_strength(targets: Targets) -> list[tuple[object, Region]]:
    return [(query.subject, query.region) for *_, query in targets]


def _for_each(targets: Targets, make: Callable[[Drafter, Query, Progress], object]) -> Work:
    jobs = [(drafter, query) for *_, drafter, query in targets]
    return lambda progress: [
        make(*job, partial_progress(progress, index, len(jobs))) for index, job in enumerate(jobs)
    ]
