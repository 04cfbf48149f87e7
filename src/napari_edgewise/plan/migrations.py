"""Settings that were stored by a release whose detectors or solver have since been replaced."""

from collections.abc import Mapping

from ..noise.model import NoiseModel
from .declare import Values

_REPLACED_DETECTORS = (
    "These settings come from an earlier release, which found hot pixels, padding and patterns "
    "in another way: the pixels at those may differ from what it gave."
)
_REPLACED_SOLVER = (
    "These settings come from an earlier release, which deconvolved volumes in another way: the "
    "pixels differ from what it gave."
)


def migrated(values: Values, keywords: Mapping[str, object]) -> tuple[Values, list[str]]:
    """A filter's checked values, with a warning if the pixels may differ from those once stored.

    Settings count as stored if the noise is plain data, and if they hold a value that only a
    resolve fills in. Newer ones also hold ``defects``, and need no migration.
    """

    def each(name: str) -> list[object]:
        return value if isinstance(value := values.get(name), list) else [value]

    noise = keywords.get("noise")
    is_plain = bool(noise) and not isinstance(
        noise[0] if isinstance(noise, list) else noise, NoiseModel
    )
    is_resolved = any(
        values.get(name) is not None for name in ("padding", "settings", "thresholds")
    )
    if values["defects"] is not None or not (is_plain and is_resolved):
        return values, []
    may_differ = (
        "isolated" in each("impulses")
        or {*each("clumps"), *each("hot_pixels")} - {None, "keep", "ignore"}
        or "keep" in each("hot_pixels")
        or any(each("patterns"))
        or {*each("padding")} - {None, "none"}
    )
    # Empty values stop a search for the defects and patterns that the old release did not know.
    unknown: Values = {name: {} for name in ("defects", "patterns") if values.get(name, {}) is None}
    axes = keywords.get("axes")
    is_volume = isinstance(axes, list | tuple) and len(axes) == 3
    was_solved = is_volume and "solver_iterations" in values and any(each("smoothness"))
    warnings = [_REPLACED_DETECTORS] * bool(may_differ) + [_REPLACED_SOLVER] * was_solved
    return values | unknown, warnings
