import sys

import psutil
import pytest
from scenes import noisy

from napari_edgewise.plugin.compiling import compiler, ledger, notice
from napari_edgewise.plugin.filter_panel import request


def use(monkeypatch, jobs):
    own = compiler.Compiler(jobs)
    for module in notice, request:
        monkeypatch.setattr(module, "compiler", lambda: own)
    return own


def test_the_open_filter_is_compiled_first_with_a_notice(desk, monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    running, before = use(monkeypatch, ["iterated_lee", "lee"]), psutil.Process().children()
    desk.viewer.add_image(noisy())
    widget = desk.open("Lee")
    widget.apply.native.click()
    desk.until(lambda: widget.compiling.visible)
    assert "Compiling Lee" in widget.compiling.value and not desk.made()
    desk.until(lambda: not widget.compiling.visible and desk.made("filtered"))
    (noted,) = tmp_path.glob("*/warmed-up-*")
    assert noted.read_text().split() == ["lee", "iterated_lee"] and not running.is_busy
    assert list(tmp_path.glob("*/lee.half_window_step*.nbc"))
    assert psutil.Process().children() == before


@pytest.mark.parametrize("program", ["missing", "failing"])
def test_nobody_waits_for_a_process_that_fails(monkeypatch, tmp_path, program):
    if program == "missing":
        monkeypatch.setattr(sys, "executable", str(tmp_path / "python"))
    else:
        monkeypatch.setattr(compiler, "__package__", "no_such_package")
    running = compiler.Compiler(["lee"])
    running.ask_for("lee")
    running.wait_for("lee", lambda _: None)
    assert running.is_ready("lee") and not running.is_compiling


def test_what_was_warmed_up_starts_no_process(monkeypatch, tmp_path):
    monkeypatch.setattr(ledger, "_path", lambda: tmp_path / "warmed-up.txt")
    monkeypatch.setattr(compiler, "_start_warmup", None)
    for job in ledger.JOBS[1:]:
        ledger.note_done(job)
    assert ledger.jobs_left() == [ledger.JOBS[0]]
    ledger.note_done(ledger.JOBS[0])
    running = compiler.Compiler(ledger.jobs_left())
    running.ask_for("lee")
    assert not running.is_busy and running._thread is None
