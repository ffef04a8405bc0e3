"""The job behind every question about bodies: draw a point, ask about it, tally the answers."""

from __future__ import annotations

import dataclasses
from abc import abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Generic, Literal, Self, TypeVar

import numpy as np

from gpuvol.arrays import Array, Floats, Ints, namespace, to_host
from gpuvol.backends.base import ENDLESS, Device, Job, Tally, Variant
from gpuvol.backends.structs import Struct
from gpuvol.jobs import trials_numpy
from gpuvol.jobs.device_scene import Access, cached, choice_by_volume, choice_fields, scene_struct
from gpuvol.jobs.python_bodies import PythonAnswers, ask_python_bodies, block_around
from gpuvol.jobs.specimens import close_calls_for, stand_in_for
from gpuvol.jobs.trial_costs import Costs, costs_of_bodies
from gpuvol.scene.cache import Cache
from gpuvol.scene.scene import Asked, Scene, Volumes

S = TypeVar("S", bound=Volumes)
Proposal = Literal["BY_VOLUME", "IN_BOUNDING_BOX", "IN_CELLS", "LISTED", "GIVEN"]
Question = Literal[
    "STEPS", "COVERAGE", "THINNED_COVERAGE", "IN_ALL", "WHICH_BODY", "ALWAYS", "FIRST_BODY"
]
Output = Literal["sum", "histogram", "each", "points", "accepted"]
# Runs a range of trials, in the kernels or in the mirror, given what Python bodies have said.
_Pass = Callable[["Trials", int, int, PythonAnswers | None], Array]

_BODIES_LIKE_A_FUNCTION = 1000  # fewer built-in bodies take less time than asking one function

# Generous guesses, which only size batches.
_WORST_AXIS_NS = 30.0  # to draw a coordinate
_WORST_TEST_NS = 2.0  # for a body, and then for each number of its filter
_WORST_FIELD_NS = 0.5
_WORST_FUNCTION_NS = 2000.0
BYTES_OF_TRIAL = 32  # its anchor, body, limit and answer
_BYTES_OF_AXIS = 28  # three float64 and a float32

_ACCESS: dict[Question, Access] = {
    "STEPS": "random",
    "COVERAGE": "indexed",
    "THINNED_COVERAGE": "indexed",
    "IN_ALL": "sequential",
    "WHICH_BODY": "none",
    "ALWAYS": "none",
    "FIRST_BODY": "ordered",
}


@dataclass(frozen=True, eq=False)
class BaseTrials(Job, Generic[S]):
    """Trials on a scene; see kernels/common/trials.h.

    The point of trial t comes from its `proposal`:
      BY_VOLUME        a body chosen by volume, from stratum t mod 2^strata_bits of the shares;
      IN_BOUNDING_BOX  the scene's bounding box, from that stratum of a grid;
      LISTED           body listed[t // repeats], or a cell of it: the box that has the lower
                       corner cells[t // repeats, 0] and the widths cells[t // repeats, 1]; from
                       that stratum of the numbers that its sampler takes;
      IN_CELLS         one of `cells`, chosen by `cumulative` as a body would be;
      GIVEN            points[t].

    Its `question` has an integer for an answer:
      STEPS             how many uniformly chosen bodies are tested until one holds the point;
      COVERAGE          how many bodies hold it, at most `cap`;
      THINNED_COVERAGE  the same, but one above `cap` is 0 except with probability cap / coverage;
      IN_ALL            whether all do;
      WHICH_BODY        the body that it was drawn from;
      ALWAYS            1;
      FIRST_BODY        1 + the caller's index of the first body that holds it; 0 if none does, or
                        if it was drawn from a later one. `cap` is the number of indices.

    `roles` has other scenes to ask about the point, with a coverage or ALWAYS for the question. The
    answer is 0 unless the point is in each WITHIN scene and in no OUTSIDE one. The i-th LABEL scene
    adds cap 2^i to an answer other than 0, if it holds the point.

    A range of trials gives, by its `output`:
      sum        the answers' sum, shape (1,);
      histogram  their counts, shape (rows, bins), with a row for each listed body that it
                 touches, or else one;
      each       every answer;
      points     every point, with the answer as a last column;
      accepted   the points whose answer is not 0.

    With `holders` and FIRST_BODY, a row of 64-bit words stands in for each point. It has a bit for
    each index, which says whether that body holds the point, and is empty if the answer is 0.
    """

    scene: S
    key: int
    proposal: Proposal
    question: Question
    output: Output
    cap: int = 1
    strata_bits: int = 0
    listed: Ints | None = None
    repeats: int = 2**62
    cells: Floats | None = None
    cumulative: Floats | None = None
    points: Array = None
    roles: tuple[Asked, ...] = ()
    holders: bool = False

    @classmethod
    def steps(cls, scene: S, key: int) -> Self:
        """The summed lengths of ApproxUnion's trials."""
        return cls(scene, key, "BY_VOLUME", "STEPS", "sum")

    @classmethod
    def coverage(
        cls,
        scene: S,
        key: int,
        proposal: Proposal = "BY_VOLUME",
        *,
        thinned: bool = False,
        output: Output = "histogram",
        **fields: Any,
    ) -> Self:
        return cls(
            scene, key, proposal, "THINNED_COVERAGE" if thinned else "COVERAGE", output, **fields
        )

    @classmethod
    def in_all(cls, scene: S, key: int, body: int) -> Self:
        """How many points of one body all the others hold."""
        return cls(scene, key, "LISTED", "IN_ALL", "sum", listed=np.array([body]))

    @staticmethod
    @abstractmethod
    def model_costs(scene: S) -> Costs: ...

    @classmethod
    def costs(cls, scene: S) -> Costs:
        """The scene keeps them, since every price asks for them."""
        return scene.cache.built_once("costs", lambda: cls.model_costs(scene))

    @property
    def trials(self) -> int:
        if self.proposal == "GIVEN":
            return len(self.points)
        return ENDLESS if self.listed is None else len(self.listed) * self.repeats

    @property
    def kind(self) -> Hashable:
        return type(self), self.proposal, self.question, self.output, bool(self.strata_bits)

    @property
    def additive(self) -> bool:
        return self.output == "sum" or (self.output == "histogram" and self.listed is None)

    @property
    def bins(self) -> int:
        """How many answers there are."""
        labels = sum(asked.role == "LABEL" for asked in self.roles)
        return (self.cap << labels) + 1

    def histogram_shape(self, first: int, count: int) -> tuple[int, int]:
        last = first + count - 1
        rows = last // self.repeats - first // self.repeats + 1
        return rows, self.bins

    def untallied(self) -> Self:
        output: Output = "points" if self.output in ("points", "accepted") else "each"
        return self if output == self.output else dataclasses.replace(self, output=output)

    def tally_of(self, first: int, rows: Tally) -> Tally:
        return trials_numpy.tally(self, first, rows)


@dataclass(frozen=True, eq=False)
class Trials(BaseTrials[Scene]):
    """Trials on bodies in space."""

    cache: Cache = field(default_factory=Cache, init=False, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        points = None if self.points is None else to_host(self.points)
        return {**self.__dict__, "points": points}

    @staticmethod
    def model_costs(scene: Scene) -> Costs:
        return costs_of_bodies(scene)

    @classmethod
    def first_body(cls, scene: Scene, key: int, proposal: Proposal, holders: bool = False) -> Self:
        """The trials whose answer is not 0 have uniform points of the union."""
        output: Output = "accepted" if holders else "histogram"
        return cls(scene, key, proposal, "FIRST_BODY", output, scene.given, holders=holders)

    @cached_property
    def scenes(self) -> list[Scene]:
        return [self.scene, *(asked.scene for asked in self.roles)]

    @cached_property
    def python_count(self) -> int:
        """How many Python bodies are asked, in all."""
        return sum(len(scene.python_bodies) for scene in self.scenes)

    @property
    def asks_functions(self) -> bool:
        return self.python_count > 0

    def block_around(self, trial: int) -> range:
        return block_around(self, trial) if self.asks_functions else range(trial, trial + 1)

    @property
    def timed_as(self) -> object:
        return self.scene if self.asks_functions else self

    @property
    def keeps_nothing(self) -> bool:
        return self.additive and not self.asks_functions and self.proposal != "GIVEN"

    @property
    def suits_a_gpu(self) -> bool:
        built_in = sum(scene.in_parts for scene in self.scenes)
        return built_in >= _BODIES_LIKE_A_FUNCTION * self.python_count

    @property
    def home(self) -> int | None:
        arrays = [part.anchor for scene in self.scenes for part in scene.parts]
        if self.points is not None:
            arrays.append(self.points)
        return next((array.device.id for array in arrays if namespace(array) is not np), None)

    @property
    def kind(self) -> Hashable:
        roles = tuple(asked.role for asked in self.roles)
        functions = tuple(bool(scene.python_bodies) for scene in self.scenes)
        parts = tuple(
            (part.signature, part.shares_matrix, len(part).bit_length())
            for scene in self.scenes
            for part in scene.parts
        )
        return super().kind, self.cells is None, self.holders, roles, functions, parts

    def stand_in(self, count: int) -> Trials:
        return stand_in_for(self, count) if self.asks_functions or self.home is not None else self

    def specimens(self, count: int) -> list[Job]:
        return [*close_calls_for(self, count)]

    @cached_property
    def variant(self) -> Variant:
        families = frozenset(part.family for scene in self.scenes for part in scene.parts)
        return Variant(
            self.scene.dim,
            families,
            steps=self.question == "STEPS",
            roles=bool(self.roles),
            holders=self.question == "FIRST_BODY",
        )

    @property
    def kernels(self) -> tuple[str, ...]:
        tested = self.scenes[1:] if _ACCESS[self.question] == "none" else self.scenes
        return ("filters", "trials") if any(scene.parts for scene in tested) else ("trials",)

    @cached_property
    def worst_nanoseconds(self) -> float:
        asked = self.scenes[1:] if self.question == "ALWAYS" else self.scenes
        testing = sum(
            len(part) * (_WORST_TEST_NS + _WORST_FIELD_NS * part.filter_fields)
            for scene in asked
            for part in scene.parts
        )
        return _WORST_AXIS_NS * self.scene.dim + testing + _WORST_FUNCTION_NS * self.python_count

    @property
    def bytes_per_trial(self) -> int:
        holder_bits = self.cap if self.holders else 0
        verdicts = len(self.scene.python_bodies)
        return BYTES_OF_TRIAL + _BYTES_OF_AXIS * self.scene.dim + verdicts + holder_bits // 8

    def mirror(self, first: int, count: int) -> Tally:
        return to_host(self._run(trials_numpy.run, first, count))

    def launch(self, device: Device, first: int, count: int) -> Array:
        def run(job: Trials, first: int, count: int, answered: PythonAnswers | None) -> Array:
            # Both passes for Python bodies share this job's module.
            return job._launch(device, self.variant, first, count, answered)

        return self._run(run, first, count)

    def _run(self, run: _Pass, first: int, count: int) -> Array:
        if not self.asks_functions:
            return run(self, first, count, None)
        # The same points, before the Python bodies have had their say.
        drawing = dataclasses.replace(
            self, question="WHICH_BODY", output="points", roles=(), holders=False
        )

        def draw(first: int, count: int) -> Array:
            return run(drawing, first, count, None)

        return run(self, first, count, ask_python_bodies(self, first, count, draw))

    def _launch(
        self,
        device: Device,
        variant: Variant,
        first: int,
        count: int,
        answered: PythonAnswers | None,
    ) -> Array:
        fixed = cached(self.cache, device, "fields", lambda: self._fixed_fields(device))
        trials = fixed.updated(**self._batch_fields(device, first, count, answered))
        answers = self._room_for_answers(device.xp, first, count)
        device.run_trials(trials, answers, count, variant)

        rows: Array = answers["holders"].view(np.int64) if self.holders else answers.get("points")
        if self.output == "points":
            return device.xp.concatenate([rows, answers["each"][:, None]], axis=1)
        if self.output == "accepted":
            return rows[answers["each"] != 0]
        return answers[self.output]

    def _batch_fields(
        self, device: Device, first: int, count: int, answered: PythonAnswers | None
    ) -> dict[str, Any]:
        fields: dict[str, Any] = {"first": first}
        if answered is not None:
            fields["python_labels"] = device.upload(answered.labels)
        if answered is not None and self.scene.python_bodies:
            fields["points"] = device.upload(answered.points)
            fields["python_holds"] = device.upload(answered.holds)
        elif self.proposal == "GIVEN":
            fields["points"] = device.upload(self.points[first : first + count])
        return fields

    def _room_for_answers(self, xp: Any, first: int, count: int) -> dict[str, Array]:
        """Return the fields of the kernels' struct Answers."""
        answers: dict[str, Array]
        if self.output == "sum":
            answers = {"sum": xp.zeros(1, np.int64)}
        elif self.output == "histogram":
            answers = {"histogram": xp.zeros(self.histogram_shape(first, count), np.int64)}
        else:
            answers = {"each": xp.empty(count, np.int64)}
        if self.holders:
            # Kernels write only the rows that are accepted.
            allocate = xp.empty if self.output == "accepted" else xp.zeros
            words = -(-self.cap // 64)
            answers["holders"] = allocate((count, words), np.uint64)
        elif self.output in ("points", "accepted"):
            answers["points"] = xp.empty((count, self.scene.dim), np.float64)
        return answers

    def _fixed_fields(self, device: Device) -> Struct:
        return Struct(
            "Trials",
            scene=scene_struct(self.scene, device, _ACCESS[self.question]),
            key=self.key,
            proposal=self.proposal,
            strata_bits=self.strata_bits,
            listed=None if self.listed is None else device.upload(self.listed),
            repeats=self.repeats,
            cells=None if self.cells is None else device.upload(self.cells),
            question=self.question,
            cap=self.cap,
            indices=device.upload(self.scene.indices) if self.variant.holders else None,
            bins=self.bins,
            **(self._role_fields(device) if self.roles else {}),
            **self._choice_fields(device),
        )

    def _role_fields(self, device: Device) -> dict[str, Any]:
        structs = [
            Struct("Asked", scene=scene_struct(asked.scene, device, "indexed"), role=asked.role)
            for asked in self.roles
        ]
        words = np.frombuffer(b"".join(struct.bytes for struct in structs), np.uint64)
        return {"asked": device.upload(words.copy()), "n_asked": len(structs)}

    def _choice_fields(self, device: Device) -> dict[str, Any]:
        if self.proposal == "BY_VOLUME":
            return choice_by_volume(self.scene, device)
        return {} if self.cumulative is None else choice_fields(self.cumulative, device)
