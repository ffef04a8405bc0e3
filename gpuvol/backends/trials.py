"""The job behind every question about bodies: draw a point, ask about it, tally the answers."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal, TypeAlias

import numpy as np

from gpuvol.arrays import Array, Floats, Ints, to_host
from gpuvol.backends import mirror
from gpuvol.backends.base import Device, Tally
from gpuvol.backends.host_calls import HostAnswers, ask_hosts
from gpuvol.backends.structs import Struct
from gpuvol.backends.tables import Access, choice_fields, kept, scene_struct
from gpuvol.bodies.scene import Scene

Source = Literal["BY_VOLUME", "IN_FRAME", "IN_CELLS", "LISTED", "GIVEN"]
Question = Literal["STEPS", "COVERAGE", "THINNED_COVERAGE", "IN_ALL", "WHICH_BODY"]
Output = Literal["sum", "histogram", "each", "points", "accepted"]

# `Trials`, or a class that takes the same leading arguments for another kind of body.
TrialKind: TypeAlias = Callable[..., Any]

_ACCESS: dict[Question, Access] = {
    "STEPS": "random",
    "COVERAGE": "indexed",
    "THINNED_COVERAGE": "indexed",
    "IN_ALL": "sequential",
    "WHICH_BODY": "none",
}


@dataclass(frozen=True, eq=False)
class Trials:
    """Trials on a scene; see kernels/common/trials.h.

    The point of trial t comes from its `source`:
      BY_VOLUME  a body chosen by volume, from stratum t mod 2^strata_bits of the running shares;
      IN_FRAME   the scene's frame, from that stratum of a grid;
      LISTED     body listed[t // repeats], or a window of it: the box that has the lower
                 corner windows[t // repeats, 0] and the widths windows[t // repeats, 1]; from
                 that stratum of the numbers that its sampler takes;
      IN_CELLS   one of `windows`, chosen by `cumulative` as a body would be;
      GIVEN      points[t].

    Its `question` has an integer for an answer:
      STEPS             how many uniformly chosen bodies are tested until one holds the point;
      COVERAGE          how many bodies hold it, at most `cap`;
      THINNED_COVERAGE  the same, but one above `cap` is 0 except with probability cap / coverage;
      IN_ALL            whether all do;
      WHICH_BODY        the body that it was drawn from.

    A range of trials gives, by its `output`:
      sum        the answers' sum, shape (1,);
      histogram  their counts, shape (rows, cap + 1), with a row for each listed body that it
                 touches, or else one;
      each       every answer;
      points     every point, with the answer as a last column;
      accepted   the points whose answer is not 0.
    """

    scene: Scene
    key: int
    source: Source
    question: Question
    output: Output
    cap: int = 1
    strata_bits: int = 0
    listed: Ints | None = None
    repeats: int = 2**62
    windows: Floats | None = None
    cumulative: Floats | None = None
    points: Array = None
    _uploads: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        points = None if self.points is None else to_host(self.points)
        return {**self.__dict__, "points": points, "_uploads": {}}

    @property
    def worst_nanoseconds(self) -> float:
        scene = self.scene
        tests = sum(len(part) * (4 + part.filter_fields) for part in scene.parts)
        return 30.0 * scene.dim + tests / 2 + 2000 * len(scene.hosts)

    @property
    def bytes_per_trial(self) -> int:
        return 32 + 28 * self.scene.dim + len(self.scene.hosts)

    @property
    def additive(self) -> bool:
        return self.output == "sum" or (self.output == "histogram" and self.listed is None)

    def histogram_shape(self, first: int, count: int) -> tuple[int, int]:
        return (first + count - 1) // self.repeats - first // self.repeats + 1, self.cap + 1

    def mirror(self, first: int, count: int) -> Tally:
        hosts = ask_hosts(self, first, count, partial(mirror.run, self._drawing(), hosts=None))
        return mirror.run(self, first, count, hosts)

    def launch(self, device: Device, first: int, count: int) -> Array:
        def draw(start: int, size: int) -> Tally:
            return to_host(self._drawing()._launch(device, start, size, None))

        return self._launch(device, first, count, ask_hosts(self, first, count, draw))

    def untallied(self) -> Trials:
        """The same trials, with a row of output for each."""
        with_points = self.output in ("points", "accepted")
        return dataclasses.replace(self, output="points" if with_points else "each")

    def _drawing(self) -> Trials:
        """The same points, before the bodies on the host have had their say."""
        return dataclasses.replace(self, question="WHICH_BODY", output="points")

    def _launch(self, device: Device, first: int, count: int, hosts: HostAnswers | None) -> Array:
        xp = device.xp
        fields = dict(self._fixed_fields(device))
        if hosts is not None:
            fields["points"], fields["on_host"] = map(device.upload, hosts)
        elif self.source == "GIVEN":
            fields["points"] = device.upload(self.points[first : first + count])
        answers: dict[str, Array]
        if self.output == "sum":
            answers = {"sum": xp.zeros(1, np.int64)}
        elif self.output == "histogram":
            answers = {"histogram": xp.zeros(self.histogram_shape(first, count), np.int64)}
        else:
            answers = {"each": xp.empty(count, np.int64)}
        if self.output in ("points", "accepted"):
            answers["points"] = xp.empty((count, self.scene.dim), np.float64)

        device.run_trials(Struct("Trials", first=first, **fields), answers, count)
        if self.output == "points":
            return xp.concatenate([answers["points"], answers["each"][:, None]], axis=1)
        if self.output == "accepted":
            return answers["points"][answers["each"] != 0]
        return answers[self.output]

    def _fixed_fields(self, device: Device) -> dict[str, Any]:
        if device.place not in self._uploads:
            self._uploads[device.place] = {
                "scene": scene_struct(self.scene, device, _ACCESS[self.question]),
                "key": self.key,
                "source": self.source,
                "strata_bits": self.strata_bits,
                "listed": None if self.listed is None else device.upload(self.listed),
                "repeats": self.repeats,
                "windows": None if self.windows is None else device.upload(self.windows),
                "question": self.question,
                "cap": self.cap,
                **self._choice_fields(device),
            }
        fields: dict[str, Any] = self._uploads[device.place]
        return fields

    def _choice_fields(self, device: Device) -> dict[str, Any]:
        if self.source == "BY_VOLUME":
            scene = self.scene
            return kept(scene, device, "choice", lambda: choice_fields(scene.cumulative, device))
        return {} if self.cumulative is None else choice_fields(self.cumulative, device)
