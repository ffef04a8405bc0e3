"""The answer about two unions: bounds on four volumes, and on the ratio of two of them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from gpuvol.bounds import ROUNDING, Bounds, Source, raised_eps
from gpuvol.estimators.doubt import with_misjudged
from gpuvol.logs import exp_or_inf

# Of the first, the second, what they share and their union: those that are known exactly.
Known: TypeAlias = Sequence[Bounds[float] | None]
ANY_RATIO = (0.0, 1.0)


class OverlapBounds(NamedTuple):
    first: Bounds[float]
    second: Bounds[float]
    shared: Bounds[float]
    union: Bounds[float]
    jaccard: float = math.nan
    jaccard_interval: tuple[float, float] = ANY_RATIO
    eps: float = 1.0  # of every volume, as a share of the union, and of the ratio

    @classmethod
    def exact(cls, volumes: Sequence[Bounds[float]]) -> OverlapBounds:
        first, second, shared, union = volumes
        if union.log_value == -math.inf:
            return cls(first, second, shared, union, eps=0.0)
        jaccard = math.exp(shared.log_value - union.log_value)
        if shared.plain and union.plain:
            jaccard = shared.plain / union.plain
        jaccard = min(jaccard, 1.0)
        return cls(first, second, shared, union, jaccard, (jaccard, jaccard), 0.0)

    @classmethod
    def sampled(
        cls,
        known: Known,
        found: Sequence[Bounds[float]],
        jaccard: float,
        interval: tuple[float, float],
    ) -> OverlapBounds:
        """Exact volumes take the place of those that were found."""
        volumes = [a or b for a, b in zip(known, found, strict=True)]
        if all(volume.is_exact for volume in volumes):  # then so is their ratio
            return cls.exact(volumes)
        first, second, shared, union = volumes
        if shared.log_high == -math.inf:
            jaccard = 0.0
            interval = (0.0, 0.0)
        overlap = cls(first, second, shared, union, jaccard, interval)
        if overlap.complete:
            return overlap._replace(eps=max(volume.eps for volume in overlap.volumes))
        return overlap._replace(eps=overlap._error_reached())

    @property
    def volumes(self) -> list[Bounds[float]]:
        return [self.first, self.second, self.shared, self.union]

    @property
    def is_exact(self) -> bool:
        return all(volume.is_exact for volume in self.volumes)

    @property
    def source(self) -> Source:
        """The sampled volumes all come from the same trials."""
        sources = [volume.source for volume in self.volumes]
        longest = max(sources, key=lambda source: source.trials)
        return longest._replace(proved=all(source.proved for source in sources))

    @property
    def complete(self) -> bool:
        return all(volume.complete for volume in self.volumes)

    def _error_reached(self) -> float:
        """How far any interval reaches from its value. A volume's counts in unions."""
        if math.isnan(self.jaccard) or not all(volume.has_value for volume in self.volumes):
            return 1.0
        low, high = self.jaccard_interval
        errors = [self.jaccard - low, high - self.jaccard]
        for volume in self.volumes:
            in_unions = volume.times(-self.union.log_low)
            low, high = in_unions.interval
            errors += [in_unions.value - low, high - in_unions.value]
        return max(errors)

    def widened(self, log_doubt: float) -> OverlapBounds:
        """Both terms of the ratio may move by the doubt."""
        first, second, shared, union = (volume.widened(log_doubt) for volume in self.volumes)
        shift = 2 * exp_or_inf(log_doubt - union.log_low) + ROUNDING
        low, high = self.jaccard_interval
        interval = max(low - shift, 0.0), min(high + shift, 1.0)
        eps = raised_eps(self.eps, shift)
        return OverlapBounds(first, second, shared, union, self.jaccard, interval, eps)

    def with_misjudged(self, log_doubt: float) -> OverlapBounds:
        """Do the same for what trials may have misjudged, which leaves exact volumes alone."""
        if log_doubt == -math.inf:
            return self
        first, second, shared, union = (with_misjudged(own, log_doubt) for own in self.volumes)
        is_apart = shared.log_high == -math.inf
        ratio = self if is_apart else self.widened(log_doubt)
        overlap = ratio._replace(first=first, second=second, shared=shared, union=union)
        eps = max(ratio.eps, union.eps) if self.complete else overlap._error_reached()
        return overlap._replace(eps=eps)
