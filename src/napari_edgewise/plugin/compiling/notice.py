"""The line in a panel that tells of the compiling."""

from magicgui.widgets import Label
from qtpy.QtCore import QTimer

from ...filters import find
from .compiler import compiler

_LOOK_EVERY_MS = 200


def compile_ahead(name: str, label: Label) -> None:
    """Have this filter compiled first and then the others, and say so in the label meanwhile."""
    running, timer = compiler(), QTimer(label.native)

    def update() -> None:
        if not running.is_busy:  # asked first, so that the last look cannot leave the notice up
            timer.stop()
        label.visible = running.is_compiling
        label.value = (
            "Ready. The other filters are being compiled in the background."
            if running.is_ready(name)
            else f"Compiling {find(name).title} for this computer. That is needed only once."
        )

    running.ask_for(name)
    timer.timeout.connect(update)
    timer.start(_LOOK_EVERY_MS)
    update()
