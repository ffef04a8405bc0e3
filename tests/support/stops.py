"""Stops a call at chosen moments, with no clock."""

import itertools
from unittest import mock

from gpuvol import deadline
from gpuvol.api.call import Call
from gpuvol.runtime.runner import Runner

_BATCH_GROWTH = 4
_FIRST_BATCH = 64


def _in_growing_batches(batches):
    """Left alone, batches take a fixed time, so a short run has few and a clock says which."""

    def growing(runner, job, first, count, align=1, then=0):
        end = first + count
        while first < end:
            stop = min(((first * _BATCH_GROWTH + _FIRST_BATCH) // align + 1) * align, end)
            yield from batches(runner, job, first, stop - first, align)
            first = stop

    return growing


def _is_chosen(pause):
    """The first ones, where runs change most, and then ever fewer."""
    return pause < 8 or pause.bit_count() == 1


def at_pauses(ask):
    """Return what `ask()` would have given if stopped at many of its pauses, and then its end."""
    results = []
    drive = Call.drive

    def recording(call, run, finish):
        def recorded():
            for pause in itertools.count():
                try:
                    progress = next(run)
                except StopIteration as stop:
                    return stop.value
                assert 0 <= progress.done <= 1
                if _is_chosen(pause):
                    results.append(finish(progress.so_far()))
                yield progress

        return drive(call, recorded(), finish)

    with (
        mock.patch.object(Call, "drive", recording),
        mock.patch.object(Runner, "batches", _in_growing_batches(Runner.batches)),
    ):
        results.append(ask())
    return results


def out_of_time(ask, checks):
    """Return `ask(time_limit=...)` if time runs out after so many checks, also between pauses."""
    readings = itertools.count()

    def perf_counter():
        return 0.0 if next(readings) < checks else 1e300

    with mock.patch.object(deadline, "time", mock.Mock(perf_counter=perf_counter)):
        return ask(time_limit=1e6)
