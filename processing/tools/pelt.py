from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from .. import parameters as p
from ..compat import tr
from ..detector_tool import DetectorTool


class PeltTool(DetectorTool):
    """Cuts each series into the segments with the lowest penalised cost."""

    ID = "pelt"
    PAGE = "use-published-methods.md#differencing-cusum-anova-and-pelt"

    def displayName(self) -> str:
        return tr("PELT")

    def keywords(self) -> list[str]:
        return tr("breakpoints,segmentation,change points").split(",")

    def help(self) -> list[str]:
        return [
            tr(
                "Finds the division of each pixel's series into levels that fits best, exactly, "
                "with a penalty for every change."
            ),
            tr(
                "Choose it for series with several changes or temporary ones, when you want to "
                "set the penalty yourself. The published penalty, the logarithm of the number of "
                "dates, marks most unchanged pixels too: try 15 to 25. The gamma cost models "
                "speckle properly and is better at brightening; the normal cost is faster, and "
                "better at short darkening."
            ),
            tr("After Killick, Fearnhead and Eckley (2012) and Scherpenisse (2018)."),
        ]

    def settings(self) -> Iterable[Any]:
        cost = tr("'normal' compares decibels; 'gamma' compares power.")
        penalty = tr("Larger values mark fewer changes. Empty: ln of the number of valid dates.")
        sigma = tr("The standard deviation of the noise, for the normal cost. Empty: estimated.")
        shortest = tr("The fewest dates that a level must last.")
        return [
            p.choice("COST", tr("Cost"), cost, ("normal", "gamma"), "normal"),
            p.number("PENALTY", tr("Penalty per change"), penalty, None),
            p.advanced(p.number("SIGMA", tr("Sigma (dB)"), sigma, None, step=0.1)),
            p.looks(),
            p.advanced(p.number("MIN_SEGMENT", tr("Shortest segment"), shortest, 1, 1, whole=True)),
            p.quantile_normalisation(),
        ]
