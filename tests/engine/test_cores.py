import os
import sys
import threading

import pytest

from napari_edgewise.engine.cores import usable_cores
from napari_edgewise.engine.threads import run_tasks

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or usable_cores() < 2, reason="needs Linux and two cores"
)


@pytest.mark.parametrize("busy", [False, True])
def test_workers_keep_apart_on_an_idle_machine_and_the_caller_gets_its_cores_back(
    busy, monkeypatch
):
    monkeypatch.setattr("napari_edgewise.engine.cores._is_busy", lambda: busy)
    cores, of_workers, of_progress = os.sched_getaffinity(0), [], []
    meeting = threading.Barrier(2, timeout=30)

    def work(task, report):
        meeting.wait()
        of_workers.append(os.sched_getaffinity(0))

    run_tasks(work, range(2), 2, 2, lambda _: of_progress.append(os.sched_getaffinity(0)))
    first, second = of_workers
    assert first & second == (cores if busy else set()) and first | second == cores
    assert of_progress[0] == cores == os.sched_getaffinity(0)


def test_also_after_an_error(monkeypatch):
    monkeypatch.setattr("napari_edgewise.engine.cores._is_busy", lambda: False)
    cores = os.sched_getaffinity(0)
    with pytest.raises(ZeroDivisionError):
        run_tasks(lambda task, report: 1 / 0, range(4), 4, 2, None)
    assert os.sched_getaffinity(0) == cores
