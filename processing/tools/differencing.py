from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from .. import parameters as p
from ..compat import tr
from ..detector_tool import DetectorTool


class DifferencingTool(DetectorTool):
    """Marks large differences between consecutive dates."""

    ID = "differencing"
    PAGE = "use-published-methods.md#differencing-cusum-anova-and-pelt"

    def displayName(self) -> str:
        return tr("Differencing")

    def keywords(self) -> list[str]:
        return tr("difference,subtract,ships,vessels").split(",")

    def help(self) -> list[str]:
        return [
            tr("Marks a change wherever two consecutive images differ by more than a threshold."),
            tr(
                "Choose it for large, sudden events such as ships, or for a quick look. It sees "
                "only two dates at a time, so it misses small steps and takes strong speckle, "
                "as on water, for change."
            ),
            tr("After Scherpenisse (2018)."),
        ]

    def settings(self) -> Iterable[Any]:
        help = tr("The smallest jump between two consecutive dates that is a change.")
        return [p.number("THRESHOLD", tr("Threshold (dB)"), help, 10), p.guard()]
