"""Trying every filter on the visible region."""

import time
from dataclasses import dataclass
from typing import Any

from ...engine.layout import Region, as_image
from ...engine.threads import Progress
from ...filters import NAMES, find
from ...metrics import compare
from ...plan.declare import Values
from ...plan.plan import Plan
from ...plan.resolve import resolve


@dataclass(frozen=True)
class Attempt:
    plan: Plan
    image: Any
    seconds: float
    psnr: float | None


def try_all(
    data: Any, reference: Any, region: Region, layout: Values, progress: Progress
) -> tuple[list[Attempt], list[str]]:
    """The results with automatic settings, and the titles of the filters that refuse the data."""
    image, surveys = as_image(data), {}  # type: ignore[var-annotated]
    specs = [spec for spec in map(find, NAMES) if spec.result is None]
    clean = None if reference is None else reference(region)
    attempts, refused = [], []
    for index, spec in enumerate(specs):

        def report(fraction: float, done: int = index) -> None:
            progress((done + fraction) / len(specs))

        try:
            plan = resolve(spec, image, layout, progress=report, surveys=surveys, in_parts=True)
        except ValueError:
            refused.append(spec.title)
            continue
        # One pixel first, so that the time leaves out compiling.
        plan.apply_part(
            image, tuple(slice(part.start, part.start + 1) for part in region), None, report
        )
        start = time.perf_counter()
        result = plan.apply_part(image, region, None, report)["image"]
        seconds = time.perf_counter() - start
        psnr = (
            None
            if clean is None
            else compare(result, clean, channel_axis=layout.get("channel_axis"))["psnr"]
        )
        attempts.append(Attempt(plan, result, seconds, psnr))
    return attempts, refused
