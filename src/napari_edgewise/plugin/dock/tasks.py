"""Work off the GUI thread, where the last request wins."""

import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from qtpy.QtCore import QObject, Signal

from ...engine.threads import Cancelled, Progress

Work = Callable[[Progress], Any]
# The work, and the function that receives its result on the GUI thread.
Task = tuple[Work, Callable[[Any], object]]


class Runner(QObject):
    """Runs one piece of work at a time. Only the newest reports back, on the GUI thread."""

    progressed = Signal(float)
    failed = Signal(str)
    cancelled = Signal()
    busy_changed = Signal(bool)
    _message = Signal(object, str, object)

    def __init__(self) -> None:
        super().__init__()
        self._stop: threading.Event | None = None
        self._deliver: Callable[[Any], object] | None = None
        self._writes = False
        self._one_at_a_time = threading.Lock()
        self._message.connect(self._receive)

    @property
    def busy(self) -> bool:
        return self._stop is not None

    def start(self, work: Work, deliver: Callable[[Any], object], writes: bool = False) -> None:
        """Replace any running work. If it ``writes`` a file, Cancel waits to learn how it ended."""
        if self._stop is not None:
            self._stop.set()
        self._stop, self._deliver = threading.Event(), deliver
        self._writes, arguments = writes, (work, self._stop, writes)
        self.busy_changed.emit(True)
        threading.Thread(target=self._run, args=arguments, name="edgewise-run").start()

    def cancel(self) -> None:
        if self._stop is not None:
            self._stop.set()
            if not self._writes:
                with suppress(RuntimeError):  # Qt has deleted this object, or its listeners
                    self._receive(self._stop, "cancelled", None)

    def _run(self, work: Work, stop: threading.Event, writes: bool) -> None:
        def send(kind: str, value: object) -> None:
            can_stop = kind == "progress" and not (writes and value == 1)
            if (stop.is_set() and can_stop) or not threading.main_thread().is_alive():
                raise Cancelled
            try:
                self._message.emit(stop, kind, value)
            except RuntimeError:  # the window is gone
                raise Cancelled from None

        with self._one_at_a_time, suppress(Cancelled):
            try:
                send("progress", 0.0)
                result = work(lambda fraction: send("progress", fraction))
            except Cancelled:
                send("cancelled", None)
            except Exception as error:
                send("failed", error)
            else:
                send("done", result)

    def _receive(self, stop: threading.Event, kind: str, value: Any) -> None:
        if stop is not self._stop or self._deliver is None:
            return
        if kind == "progress":
            self.progressed.emit(value)
            return
        deliver, self._stop, self._deliver = self._deliver, None, None
        self.busy_changed.emit(False)
        if kind == "done":
            deliver(value)
            return
        if kind == "cancelled":
            self.cancelled.emit()
            return
        if not isinstance(value, ValueError | TypeError | OSError | MemoryError):
            traceback.print_exception(value)  # a bug, not bad input
        self.failed.emit(str(value) or type(value).__name__)
