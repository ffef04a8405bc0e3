"""Widens any result by what the slivers among its bodies could measure.

Whatever the question, leaving a body out changes no volume by more than that body's own.
"""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np

_ROUNDING = 1e-12  # so that no interval is left a single point, which would read as exact


def widened(result: Any, log_doubt: float, delta: float | None) -> Any:
    """Widen the `interval` or `intervals` of a result, and of the results that it holds."""
    if not dataclasses.is_dataclass(result) or isinstance(result, type):
        return result
    fields = {f.name: getattr(result, f.name) for f in dataclasses.fields(result)}
    fields = {name: widened(value, log_doubt, delta) for name, value in fields.items()}
    for name in {"interval", "intervals"} & set(fields):
        form = np.asarray if name == "intervals" else lambda pair: tuple(pair.tolist())
        with np.errstate(all="ignore"):
            low, high = np.transpose(fields.get(f"log_{name}", np.log(fields[name])))
            low = low + np.log1p(-np.exp(np.fmin(log_doubt - low, 0))) - _ROUNDING
            high = np.logaddexp(high, log_doubt) + _ROUNDING
            logs = np.stack([low, high], axis=-1)
            fields[name] = form(np.exp(logs))
        if f"log_{name}" in fields:
            fields[f"log_{name}"] = form(logs)
        share = math.exp(min(0, log_doubt - high.max(initial=log_doubt)))
        fields["eps"] = max(fields["eps"], min(fields["eps"] + 2 * share + _ROUNDING, 1.0))
    if "union" in fields:  # its promise is a ratio to that union, and both terms may move
        share = 2 * math.exp(min(0, log_doubt - fields["union"].log_interval[0])) + _ROUNDING
        fields["eps"] = min(fields["eps"] + share, 1.0)
        if "jaccard_interval" in fields:
            low, high = fields["jaccard_interval"]
            fields["jaccard_interval"] = max(low - share, 0.0), min(high + share, 1.0)
    if "delta" in fields:
        fields["delta"] = fields["delta"] or delta
    if fields.get("guarantee") == "exact":
        fields["guarantee"] = "relative"
    return dataclasses.replace(result, **fields)
