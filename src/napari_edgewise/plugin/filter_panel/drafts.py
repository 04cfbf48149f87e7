"""The preview of one layer: the exact result, and quick drafts to show while a slider moves.

A filter that is quick enough needs no draft. For another, the draft is a blend of exact results at
a lower and a higher strength. Where those do not reach, only the centre of the view is
redone. Nothing here touches Qt or a layer.
"""

import time
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property

import numpy as np
from napari.types import ArrayLike

from ...engine.job import Job, read
from ...engine.layout import Region, extent, grow
from ...engine.threads import Progress
from ...plan.declare import Values
from ...plan.plan import Plan
from ..canvas.measurements import checksum
from .parts import Arrays, Part, Parts, joined, paste, size, uncovered
from .request import Request, roles_of

# The time allowed for computing a draft. With drawing, it appears within a tenth of a second.
_DRAFT_SECONDS = 0.035
# A smaller centre would be hard to see, and no quicker, since its halo is then most of the work.
_MIN_PIXELS = 64 * 64
# A centre that costs more than this fraction of the whole view would only delay the exact image.
_COSTLIEST_CENTRE = 0.5
# Linear interpolation is worst between strengths 0 and 1, so this strength is prepared too.
_GENTLE = 0.5
# Blends are prepared from the centre outwards, so that an early drag already has a part to show.
_FRACTIONS_OF_THE_VIEW = 1 / 16, 1 / 4, 1


class Fidelity(Enum):
    """How closely a preview follows the settings, from least to most, and how the panel says so."""

    BEHIND = "Not up to date yet: filtering..."
    CENTRE = "Draft: only the box follows your change."
    BLEND = "Draft: a blend of other strengths."
    CLOSE = "Finished: very close to what Apply gives."
    EXACT = "Exact: this is what Apply gives."


@dataclass(frozen=True)
class Query:
    """Asks for one output (``role``) on a region. ``fraction`` is its share of a draft's time."""

    request: Request
    role: str
    region: Region
    fraction: float = 1.0

    @property
    def strength(self) -> float:
        return self.request.settings["strength"]

    @property
    def style(self) -> str:
        return roles_of(self.request.spec)[self.role]

    @property
    def can_blend(self) -> bool:
        return self.style not in ("labels", "angle", "colours", "regions")

    @cached_property
    def subject(self) -> tuple[str, Values, Values]:
        return self.role, self.request.layout, self.request.settings | {"strength": None}

    @property
    def outwards(self) -> list["Query"]:
        """The same query for growing central parts of the region, ending with all of it."""
        sizes = [fraction * size(self.region) for fraction in _FRACTIONS_OF_THE_VIEW]
        return [self.centred(most) for most in sizes[:-1] if most >= _MIN_PIXELS] + [self]

    def centred(self, most: float) -> "Query":
        return replace(self, region=_central(self.region, self.request.layout["axes"], most))

    def at(self, strength: float) -> "Query":
        settings = self.request.settings | {"strength": strength}
        return replace(self, request=replace(self.request, settings=settings))


@dataclass
class PreviewImage:
    """A draft has no plan. If it has a ``centre``, only that part has been redone."""

    query: Query
    data: ArrayLike
    fidelity: Fidelity
    plan: Plan | None = None
    centre: Region | None = None

    def __post_init__(self) -> None:
        self.limits = self.query.request.limits({self.query.role: self.data}).get(self.query.role)


class Drafter:
    """Computes and caches the previews for one pyramid level of one layer, with one mask."""

    def __init__(self) -> None:
        self._parts = Parts()
        self._masks: list[ArrayLike | None] = []
        self._last: PreviewImage | None = None
        self._pixels_a_second = 0.0

    def exact(self, query: Query, progress: Progress) -> PreviewImage:
        request, role, region = query.request, query.role, query.region
        plan, arrays = self._filtered(query, progress)
        plan = request.reviewed(plan, arrays, region, progress)
        is_exact = role != "edges" and plan.job().exact
        data = request.by_role(arrays, region, [role])[role]
        self._last = PreviewImage(query, data, Fidelity.EXACT if is_exact else Fidelity.CLOSE, plan)
        return self._last

    def quick(self, query: Query, progress: Progress) -> PreviewImage:
        """The best preview that can be made within the time for a draft."""
        if self._is_quick(query):
            return self.exact(query, progress)
        for part in reversed(query.outwards) if query.can_blend else ():
            if (data := self._blend(part)) is not None:
                if part is query:
                    return PreviewImage(query, data, Fidelity.BLEND)
                return self._surrounded(query, part.region, data)
        return self._centre(query, progress)

    def prepare_blends(self, query: Query, strongest: float, progress: Progress) -> None:
        """Filter the view at a few strengths, so that any other lies between two."""
        steps = query.at(0.0), *query.at(strongest).outwards, query.at(_GENTLE)
        for step in steps if query.can_blend else ():
            if size(query.region) > self._affordable(query):
                with suppress(ValueError):  # the user will hear of it on choosing that strength
                    self._filtered(step, progress)

    def _affordable(self, query: Query) -> float:
        return self._pixels_a_second * _DRAFT_SECONDS * query.fraction

    def _note_speed(self, query: Query, region: Region, start: float) -> None:
        if query.strength:  # at 0 there is nothing to do
            self._pixels_a_second = size(region) / (time.perf_counter() - start)

    def _is_quick(self, query: Query) -> bool:
        known = self._parts.touching(query.subject, query.region)
        left = uncovered(query.region, (p for p in known if p.strength == query.strength))
        return sum(map(size, left)) <= self._affordable(query)

    def _mask(self, request: Request) -> ArrayLike | None:
        if not self._masks:
            self._masks.append(request.make_mask())
        return self._masks[0]

    def _filtered(self, query: Query, progress: Progress) -> tuple[Plan, Arrays]:
        """The outputs on the region. Only what is not known yet is computed."""
        request, region, start = query.request, query.region, time.perf_counter()
        plan, edge_plan = request.plans([query.role], self._mask(request), progress)
        image, job, params = request.image, plan.job(), plan.params
        # Edges are followed across the whole region, so they cannot be joined from parts.
        can_join = job.finish is None and edge_plan is None
        known = [
            part
            for part in self._parts.touching(query.subject, region)
            if (part.strength, part.params) == (query.strength, params)
            and (can_join or part.region == region)
            and part.checksum == checksum(image, [part.region])
        ]
        boxes = uncovered(region, known)
        whole, *gaps = _costs(job, image, [region, *boxes])
        if len(boxes) > 2 * len(plan.layout.axes) and sum(gaps) > whole:
            known, boxes = [], [region]  # many small gaps, whose halos cost more than the whole
        before = checksum(image, [region]) if boxes else 0
        pieces = [(part.region, part.arrays) for part in known]
        pieces += [(box, request.pixels(plan, edge_plan, box, progress)) for box in boxes]
        arrays = joined(region, pieces)
        if boxes:
            self._parts.add(Part(query.subject, query.strength, params, before, region, arrays))
        if not known:
            self._note_speed(query, region, start)
        return plan, arrays

    def _blend(self, query: Query) -> np.ndarray | None:
        """``None`` unless a lower and a higher strength are known on all of the region."""
        role, region, strength = query.role, query.region, query.strength
        by_strength: dict[float, list[Part]] = {}
        for part in self._parts.touching(query.subject, region):
            by_strength.setdefault(part.strength, []).append(part)
        whole = [each for each, parts in by_strength.items() if not uncovered(region, parts)]
        lower = max((each for each in whole if each < strength), default=None)
        higher = min((each for each in whole if each > strength), default=None)
        if lower is None or higher is None:
            return None

        def shown_at(known: float) -> np.ndarray:
            arrays = joined(region, [(part.region, part.arrays) for part in by_strength[known]])
            return query.request.by_role(arrays, region, [role])[role]

        weak, strong = shown_at(lower), shown_at(higher)
        with np.errstate(invalid="ignore"):
            data = np.subtract(strong, weak, dtype=np.result_type(weak.dtype, np.float32))
            data *= (strength - lower) / (higher - lower)
            data += weak
        return data if weak.dtype.kind == "f" else np.rint(data).astype(weak.dtype)

    def _centre(self, query: Query, progress: Progress) -> PreviewImage:
        request, role, start = query.request, query.role, time.perf_counter()
        centre = query.centred(max(self._affordable(query), _MIN_PIXELS)).region
        plans = request.plans([role], self._mask(request), progress)
        whole, part = _costs(plans[0].job(), request.image, [query.region, centre])
        if part > _COSTLIEST_CENTRE * whole:
            return self.exact(query, progress)
        patch = request.by_role(request.pixels(*plans, centre, progress), centre, [role])[role]
        self._note_speed(query, centre, start)
        return self._surrounded(query, centre, patch)

    def _surrounded(self, query: Query, centre: Region, patch: np.ndarray) -> PreviewImage:
        """Paste the redone centre over the last exact image, or else over the source."""
        request, role, region = query.request, query.role, query.region
        axes = request.layout["axes"]
        shape = [extent(region)[a] if a in axes else n for a, n in enumerate(patch.shape)]
        data = np.zeros(shape, patch.dtype)
        if role == "filtered":
            data[...] = read(request.image, region)
        if (last := self._last) and (last.query.role, last.data.dtype) == (role, data.dtype):
            paste(data, region, last.data, last.query.region)
        paste(data, region, patch, centre)
        return PreviewImage(query, data, Fidelity.CENTRE, centre=centre)


def _costs(job: Job, image: ArrayLike, regions: list[Region]) -> list[int]:
    """Rough pixel counts, with halos. Margins are halved, as floats get extra for missing data."""
    halo = [margin // 2 for margin in job.margins(image)]
    return [size(grow(region, halo, image.shape)) for region in regions]


def _central(region: Region, axes: list[int], most: float) -> Region:
    """The middle of a region, cut down along ``axes`` to about ``most`` pixels."""
    parts = list(region)
    while size(tuple(parts)) > most:
        longest = max(axes, key=extent(tuple(parts)).__getitem__)
        start, stop = parts[longest].start, parts[longest].stop
        if not (trim := (stop - start) // 16):
            break
        parts[longest] = slice(start + trim, stop - trim)
    return tuple(parts)
