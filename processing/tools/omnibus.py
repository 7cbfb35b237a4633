from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from .. import parameters as p
from ..compat import tr
from ..detector_tool import DetectorTool


class OmnibusTool(DetectorTool):
    """The sequential omnibus likelihood-ratio test."""

    ID = "omnibus"
    PAGE = "use-published-methods.md#sequential-omnibus-test"

    def displayName(self) -> str:
        return tr("Sequential omnibus test")

    def keywords(self) -> list[str]:
        return tr("wishart,google earth engine,gee").split(",")

    def help(self) -> list[str]:
        return [
            tr(
                "Tests whether a pixel's series changed at all, then dates the first change and "
                "tests the rest again. It uses both polarisations where there are two."
            ),
            tr(
                "Choose it to compare with results from Google Earth Engine. On pure speckle it "
                "marks at most the share of pixels that the significance level gives. It counts "
                "rain and seasons as changes, and misses small steps because it judges one date "
                "at a time."
            ),
            tr("After Conradsen, Nielsen and Skriver (2016)."),
        ]

    def settings(self) -> Iterable[Any]:
        alpha = tr("Smaller values mark fewer changes.")
        median = tr("Judge each pixel by most of its 5 × 5 neighbours. Small changes are lost.")
        return [
            p.number("ALPHA", tr("Significance level"), alpha, 0.01, 0, 1),
            p.looks(),
            p.advanced(p.flag("MEDIAN_FILTER", tr("Median filter"), median)),
        ]
