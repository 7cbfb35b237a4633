from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from .. import parameters as p
from ..compat import tr
from ..detector_tool import DetectorTool


class CusumTool(DetectorTool):
    """Marks the dates on which a cumulative sum passes its limit."""

    ID = "cusum"
    PAGE = "use-published-methods.md#differencing-cusum-anova-and-pelt"

    def displayName(self) -> str:
        return tr("CUSUM")

    def keywords(self) -> list[str]:
        return tr("cumulative sum,breakpoints").split(",")

    def help(self) -> list[str]:
        return [
            tr(
                "Adds up the jumps between consecutive images, less a drift, and marks a change "
                "when the sum passes a threshold."
            ),
            tr(
                "Choose it for strong events in noisy series: it raises fewer false alarms than "
                "differencing. A single jump must exceed the threshold plus the drift, 15 dB by "
                "default, so lower both for vegetation."
            ),
            tr("After Page (1954) and Scherpenisse (2018)."),
        ]

    def settings(self) -> Iterable[Any]:
        threshold = tr("The sum at which a change is marked.")
        drift = tr("Taken off every jump. Empty: half the threshold.")
        return [
            p.number("THRESHOLD", tr("Threshold (dB)"), threshold, 10),
            p.advanced(p.number("DRIFT", tr("Drift (dB)"), drift, None)),
        ]
