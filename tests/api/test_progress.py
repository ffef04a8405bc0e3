import io
import re
import sys
import threading
from types import SimpleNamespace

import pytest

import gpuvol as gv
from gpuvol.api import call, progress

DISCS = gv.Balls([[0, 0], [1, 0]], 1)


class Terminal(io.StringIO):
    def isatty(self):
        return True


def watched(monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    return terminal


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(call, "_QUIET_SECONDS", 0)


def test_it_waits_and_then_says_what_is_left(monkeypatch):
    terminal = watched(monkeypatch)
    monkeypatch.setattr(call, "_QUIET_SECONDS", 600)
    gv.union_volume(DISCS)
    assert terminal.getvalue() == ""
    bar = progress.ProgressBar("auto", float("inf"))
    bar.show(0.25, 10.5, set_up_seconds=0.5)
    assert "00:10 so far, 00:30 left" in terminal.getvalue()
    bar.close()


def test_a_time_limit_is_the_most_that_is_left(monkeypatch):
    terminal, bar = watched(monkeypatch), progress.ProgressBar("auto", 8)
    bar.show(0.001, 2, 0)
    assert re.search(r"25%.*00:06 left", terminal.getvalue())
    bar.close()


@pytest.mark.parametrize("ask", [gv.union_volume, gv.contributions, gv.coverage_profile])
def test_a_terminal_gets_a_bar_that_wipes_itself(ask, impatient, monkeypatch):
    terminal, threads = watched(monkeypatch), threading.active_count()
    ask(DISCS, eps=0.05)
    assert re.fullmatch(r"\rgpuvol .*left *\r +\r+", terminal.getvalue())
    assert threading.active_count() == threads


def test_logs_get_none_unless_they_ask(impatient, capfd):
    gv.union_volume(DISCS)
    assert capfd.readouterr() == ("", "")
    gv.union_volume(DISCS, progress=True)
    out, err = capfd.readouterr()
    assert (out, "so far" in err) == ("", True)


def test_it_can_be_turned_off(impatient, monkeypatch):
    terminal = watched(monkeypatch)
    gv.union_volume(DISCS, progress=False)
    assert terminal.getvalue() == ""


@pytest.mark.parametrize("stream", [None, object()])
def test_no_standard_error_is_no_trouble(stream, impatient, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream)
    assert gv.union_volume(DISCS).complete


def test_a_notebook_gets_it_on_standard_output(impatient, monkeypatch, capsys):
    shell = SimpleNamespace(kernel=None)
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    gv.union_volume(DISCS)
    out, err = capsys.readouterr()
    assert ("so far" in out, err) == (True, "")
