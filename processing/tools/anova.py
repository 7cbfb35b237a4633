from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from .. import parameters as p
from ..compat import tr
from ..detector_tool import DetectorTool


class AnovaTool(DetectorTool):
    """Splits each series where an F test finds that before and after differ."""

    ID = "anova"
    PAGE = "use-published-methods.md#differencing-cusum-anova-and-pelt"

    def displayName(self) -> str:
        return tr("ANOVA")

    def keywords(self) -> list[str]:
        return tr("breakpoints,f test,steps").split(",")

    def help(self) -> list[str]:
        return [
            tr(
                "Splits each pixel's series where the dates before and after differ most, if an "
                "F test finds the difference significant, and then searches both halves."
            ),
            tr(
                "Choose it for lasting steps such as new buildings or cleared forest. It needs no "
                "noise level, but misses single-date events. The significance level holds for one "
                "split and many are tried, so far more unchanged pixels are marked than it "
                "suggests."
            ),
            tr("After Scherpenisse (2018)."),
        ]

    def settings(self) -> Iterable[Any]:
        help = tr("Smaller values mark fewer changes.")
        alpha = p.number("ALPHA", tr("Significance level"), help, 0.005, 0, 1)
        return [alpha, p.guard(), p.quantile_normalisation()]
