"""The three workloads on which BCI2000 was measured."""

import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bciloop_launch.bench import floor


@dataclass(frozen=True)
class Workload:
    channels: int
    rate: int
    block: int
    control_values: int
    filters: list[str] = field(default_factory=list)
    parameters: dict[str, Any] = field(default_factory=dict)
    extends: str = ""
    """A preset whose parts are used instead."""

    def floor_ms(self, seconds: float) -> float:
        sizes = self.channels * self.block, self.control_values
        return floor.floor_ms(*sizes, self.block, self.rate, seconds)

    def session(self, **settings: Any) -> str:
        """As a session file."""
        shape = {
            "SourceCh": self.channels,
            "SamplingRate": self.rate,
            "SampleBlockSize": self.block,
        }
        parts = {
            "source.use": "noise",
            "processing.filters": self.filters,
            "application.use": "idle",
        }
        top = {"extends": self.extends} if self.extends else parts
        tables = top, shape | self.parameters | settings
        lines = (
            "".join(f"{key} = {json.dumps(x)}\n" for key, x in table.items()) for table in tables
        )
        return "[parameters]\n".join(lines)


def workloads() -> dict[str, Workload]:
    spectrum = ["SpatialFilter", "ARFilter", "LinearClassifier", "Normalizer"]
    matrix = np.random.default_rng(0).normal(size=(275, 275)).round(4).tolist()
    return {
        "W1": Workload(16, 256, 16, 16 * 16),
        "W2": Workload(
            64,
            160,
            16,
            2,
            spectrum,
            {"SpatialFilterType": 3, "ModelOrder": 16, "Adaptation": [0, 0]},
        ),
        "W3": Workload(
            275,
            600,
            30,
            275 * 30,
            ["SpatialFilter"],
            {"SpatialFilterType": 1, "SpatialFilter": matrix},
        ),
    }
