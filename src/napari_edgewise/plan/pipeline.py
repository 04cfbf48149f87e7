"""From a filter's list of steps to the job that runs them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from ..engine.colours import OpponentJob, as_any, as_deviation, as_mean, as_sum
from ..engine.frames import MergeFrames, Movie
from ..engine.geometry import Geometry
from ..engine.job import Job, Output
from ..engine.layout import Layout
from ..engine.movie import MovieJob
from ..engine.resampling import at_native_pixels
from ..engine.steps import Step, chain
from ..engine.tile import Stage
from .declare import Filter

# In an interpolated image, a pixel over this many sigmas from its interpolated value was drawn in
# after the enlargement, as a caption is. It is left as it is.
_UNEXPLAINED = 1.5
_MAP_RULES = {"signed": as_sum, "amount": as_deviation, "labels": as_any}


def job_of(channels: Sequence[Filter], layout: Layout, outputs: Mapping[str, Output]) -> Job:
    """``channels`` holds resolved settings. An alpha channel after them is left as it is."""
    parts = [_chained(settings, Geometry.of(layout), outputs) for settings in channels]
    movies, stages = zip(*parts, *[(None, None)] * (layout.channels - len(parts)), strict=True)
    if any(movies):
        return MovieJob(layout, stages, outputs, movies=movies)
    return Job(layout, stages, outputs, channels[0].finish)


def in_opponent_colours(job: Job, settings: Filter) -> Job:
    """The job for an image in red, green and blue, given that for its opponent colours."""
    rules = {name: _MAP_RULES.get(kind.style, as_mean) for name, kind in settings.maps.items()}
    return OpponentJob(job.layout, job.stages, job.outputs, inner=job, rules=rules)


def stage_of(settings: Filter, geometry: Geometry) -> Stage | None:
    """The steps as one stage, for a trial on a sample of a still image."""
    return _chained(settings, geometry, ())[1]


def _chained(
    settings: Filter, geometry: Geometry, maps: Collection[str]
) -> tuple[Movie | None, Stage | None]:
    """The steps up to a merge of frames, if there is one, and the stage of those that remain."""
    if settings.strength == 0:
        return None, None
    noise = settings.noise
    enlargement = noise.variation.enlargement if noise and settings.may_shrink else None
    native = Geometry(enlargement.sizes(geometry.sizes)) if enlargement else geometry

    def stage(steps: Sequence[Step]) -> Stage | None:
        if (chained := chain(steps)) is None:
            return None
        if noise and enlargement:
            chained = at_native_pixels(chained, enlargement, _UNEXPLAINED * noise.sigma)
        return replace(chained, unmeasured=None if settings.sees_padding else settings.unmeasured)

    movie = None
    steps: list[Step] = []
    for step in settings.steps(native, maps):
        if isinstance(step, MergeFrames):
            movie, steps = Movie(stage(steps), step, settings.unmeasured), []
        else:
            steps.append(step)
    return movie, stage(steps)
