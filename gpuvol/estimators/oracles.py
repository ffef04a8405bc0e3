"""What the errors of weak oracles do to a union. The proofs are in docs/oracles.md."""

from __future__ import annotations

import math
from dataclasses import dataclass

from gpuvol.bodies.scene import Volumes
from gpuvol.estimators.findings import Finding, log, relative_finding, unfinished_finding


@dataclass(frozen=True)
class OracleErrors:
    """The largest declared error of each kind, and the sum of the point errors."""

    point: float
    volume: float
    sample: float
    point_sum: float
    proved: bool

    @classmethod
    def of(cls, scene: Volumes) -> OracleErrors:
        hosts = scene.hosts
        return cls(
            point=max((body.eps_point for body in hosts), default=0.0),
            volume=max((body.eps_volume for body in hosts), default=0.0),
            sample=max((body.eps_sample for body in hosts), default=0.0),
            point_sum=sum(body.eps_point for body in hosts),
            proved=all(body.proved for body in hosts),
        )

    @property
    def bias(self) -> tuple[float, float]:
        """Bounds on V' E[1 / coverage] / U."""
        low = (1 - self.sample) * (1 - self.volume) * (1 - self.point_sum) / (1 + self.point)
        high = (1 + self.sample) * (1 + self.volume) * (1 + self.point_sum) / (1 - self.point)
        return max(low, 0.0), high

    def sampling_eps(self, eps: float) -> float:
        """Return what the bias leaves of `eps`, for an estimate centred between its bounds."""
        low, high = self.bias
        floor = (high - low) / (high + low)
        if eps <= floor:
            raise self.refusal(eps, floor)
        return (eps - floor) / (1 + floor)

    def refusal(self, eps: float, floor: float, advice: str = "") -> ValueError:
        # Rounded up, so that any eps above the number shown is accepted.
        shown = f"{floor * (1 + 5e-6):.6g}"
        smallest = f"eps must exceed {shown}" if floor < 1 else "they support no eps below 1"
        return ValueError(
            f"eps={eps:g} is more than the oracles can support (eps_point={self.point:g}, "
            f"eps_volume={self.volume:g}, eps_sample={self.sample:g}): {smallest}{advice}"
        )


class UnionReport:
    """Turns a mean, in units of exp(`log_unit`), into a finding about a union."""

    def __init__(self, scene: Volumes, method: str, log_unit: float) -> None:
        self.errors = OracleErrors.of(scene)
        self._method, self._log_unit = method, log_unit
        self._least = scene.log_largest - math.log1p(self.errors.volume)
        self._most = scene.log_most - math.log1p(-self.errors.volume)

    def finished(self, mean: float, eps: float, trials: int, steps: int) -> Finding:
        # The truth lies between the largest body and the sum of all, so clamping cannot hurt.
        log_volume = min(max(self._log_unit + log(mean), self._least), self._most)
        return relative_finding(log_volume, eps, self._method, trials, steps, self.errors.proved)

    def unfinished(
        self, mean: float = 0, bounds: tuple[float, float] = (0, 1), trials: int = 0, steps: int = 0
    ) -> Finding:
        """`bounds` hold the expectation of the mean. Without them, report what the volumes say."""
        low_bias, high_bias = self.errors.bias
        low, high = (
            min(max(self._log_unit + log(bound) - log(bias), self._least), self._most)
            for bound, bias in zip(bounds, (high_bias, low_bias), strict=True)
        )
        guess = self._log_unit + log(mean) if mean else None
        return unfinished_finding(
            (low, high), guess, self._method, trials, steps, self.errors.proved
        )
