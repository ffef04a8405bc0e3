"""Inputs and jobs for tests of long runs. Workers import them from here."""

import dataclasses
import os
import time
from pathlib import Path

import numpy as np

import gpuvol as gv
from gpuvol.backends.base import Job

DISCS_AREA = 4 * np.pi / 3 + np.sqrt(3) / 2


def discs():
    return gv.Balls([[0, 0], [1, 0]], 1)


def bits(estimate):
    """Everything in a result but where and how fast it ran."""
    return dataclasses.replace(estimate, seconds=0.0, backend="")


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never came true"
        time.sleep(0.01)


class Log:
    """A file to which any process can add a line."""

    def __init__(self, path):
        self.path = Path(path)
        self.path.touch()

    def add(self, line):
        with self.path.open("a") as file:
            file.write(f"{line}\n")

    def lines(self):
        return self.path.read_text().splitlines()


class Square:
    """The functions of the square [0, 2]^2. They log who unpickles them and who calls them.

    While `gate` exists, calls after the tenth wait.
    """

    seconds_each = 0

    def __init__(self, folder):
        self.loads, self.calls = Log(folder / "loads"), Log(folder / "calls")
        self.gate = folder / "gate"

    def __setstate__(self, state):
        vars(self).update(state)
        self.loads.add(os.getpid())

    def contains(self, x):
        self.calls.add(os.getpid())
        time.sleep(self.seconds_each)
        wait_until(lambda: not self.gate.exists() or len(self.calls.lines()) <= 10)
        return ((x >= 0) & (x <= 2)).all(axis=1)

    def sample(self, m, rng):
        return rng.uniform(0, 2, (m, 2))

    def with_discs(self):
        return [discs(), gv.OracleBody(2, contains=self.contains, sample=self.sample, volume=4)]


class Disc:
    """The functions of the unit disc about (x, 0). Any process logs the points that it is asked."""

    def __init__(self, x, path):
        self.centre, self.path = np.array([x, 0.0]), path
        path.touch()

    def contains(self, points):
        with self.path.open("ab", buffering=0) as file:
            file.write(points.tobytes())
        return ((points - self.centre) ** 2).sum(axis=1) <= 1

    def sample(self, m, rng):
        radii, turns = np.sqrt(rng.random((m, 1))), rng.uniform(0, 2 * np.pi, m)
        return self.centre + radii * np.column_stack([np.cos(turns), np.sin(turns)])

    def oracle(self):
        return gv.OracleBody(2, contains=self.contains, sample=self.sample, volume=np.pi)

    def asked(self):
        return np.fromfile(self.path, np.complex128)

    def assert_asked_once(self):
        """Also forget the questions."""
        asked = self.asked()
        self.path.write_bytes(b"")
        assert len(asked) == len(np.unique(asked)) > 0


@dataclasses.dataclass(frozen=True)
class Numbers(Job):
    """A job whose tallies are the trials' own numbers. From `slow_from` on each takes 1 ms."""

    slow_from: int = 2**62
    worst_nanoseconds: float = 1e7
    bytes_per_trial: int = 8

    def mirror(self, first, count):
        time.sleep(1e-3 * max(first + count - max(first, self.slow_from), 0))
        return np.arange(first, first + count)

    def launch(self, device, first, count):
        return self.mirror(first, count)


@dataclasses.dataclass(frozen=True)
class Failing(Numbers):
    """Trial 0 fails the first `times` that it is run, by `how`. The others are slow."""

    log: Log = None
    times: int = 10**9
    how: str = "raise"

    def mirror(self, first, count):
        self.log.add(first)
        if first == 0 and self.log.lines().count("0") <= self.times:
            if self.how == "exit":
                os._exit(1)
            raise OSError("the disk is on fire")
        return super().mirror(first, count)
