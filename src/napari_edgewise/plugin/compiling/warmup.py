"""JIT warm-up: a program that runs filters on tiny images, to compile and cache their kernels.

It reads a job from each line of its input, and answers "done". It also says "compiling" whenever
Numba has to. It ends as soon as its input is closed, as it is when napari ends.
"""

import os
import queue
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from numba.core import event

from ...engine.layout import Layout
from ...engine.sample import Sample
from ...filters import find
from ...filters.psf import gaussian_psf
from ...plan.declare import Filter, Values
from ...plan.parameters import Choice
from ...plan.resolve import resolve
from ...plan.review import reviewed
from . import ledger

# These settings run kernels that the defaults do not. Each is tried on the filters that have it.
_RARE_SETTINGS: list[Values] = [
    {"psf": gaussian_psf(1.0)},
    {"sigma": 0.3},
    {"sigma": 0.3, "form": "differential"},
]


def _cases(spec: type[Filter], is_rare: bool) -> Iterator[tuple[np.ndarray, Values]]:
    random = np.random.default_rng(0)
    signal = np.broadcast_to(np.where(np.arange(48) < 24, 20.0, 80.0), (8, 48, 48))
    volume = random.poisson(signal).astype(np.float32)
    if "series_axis" in spec.options:
        volume[0, 0, 0] = np.nan
        yield volume, {"series_axis": 0}
        return
    if not is_rare:
        yield volume[0], {}
        return
    flawed, speckled = volume[0].copy(), signal[0] * random.gamma(10, 0.1, signal[0].shape)
    flawed[5::9, 5::9], flawed[0, 0] = 1000, np.nan
    yield flawed, {}
    yield speckled, {}
    yield volume, {"axes": (0, 1, 2)}
    if "time_axis" in spec.options:
        yield volume, {"time_axis": 0}
    for settings in _RARE_SETTINGS:
        if settings.keys() <= spec.parameters.keys():
            yield speckled, settings
    for name, parameter in spec.parameters.items():
        if isinstance(parameter, Choice):
            yield from ((volume[0], {name: option}) for option in parameter.options)


def warm_up(job: str) -> None:
    spec = find(job.removesuffix(ledger.RARE))
    for image, keywords in _cases(spec, job.endswith(ledger.RARE)):
        samples: dict[tuple[Layout, int], Sample] = {}
        with suppress(ValueError):  # not every filter takes every image
            plan = resolve(spec, image, keywords, spec.maps, workers=1, samples=samples)
            reviewed(plan, image, plan.apply(image, 1), samples, plan.layout.whole)


class _Announcer(event.Listener):
    def on_start(self, event: event.Event) -> None:
        print("compiling", flush=True)

    def on_end(self, event: event.Event) -> None:
        pass


def main() -> None:
    jobs: queue.Queue[str] = queue.Queue()

    def listen() -> None:
        for line in sys.stdin:
            jobs.put(line.strip())
        os._exit(0)  # Numba renames each cache file into place, so none is left half written

    threading.Thread(target=listen, daemon=True).start()
    event.register("numba:compile", _Announcer())
    while True:
        warm_up(job := jobs.get())
        ledger.note_done(job)
        print("done", flush=True)


if __name__ == "__main__":
    main()
