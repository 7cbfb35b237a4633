from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from .. import parameters as p
from .. import qml, styles
from ..compat import tr
from ..loading import Style
from ..qml import Stop
from ..search_tool import SearchTool

if TYPE_CHECKING:
    from ...core.methods.changes import Statistics


class TransitionsTool(SearchTool):
    """Scans each series forward for several transitions."""

    ID = "transitions"
    PAGE = "use-published-methods.md#step-models-and-transitions"

    def displayName(self) -> str:
        return tr("Transitions")

    def keywords(self) -> list[str]:
        return tr("construction,buildings,urban").split(",")

    def help(self) -> list[str]:
        return [
            tr(
                "Scans each pixel's series forwards for one change of level after another. It "
                "also writes how strongly the levels differ (the F value) and how well "
                "neighbouring pixels agree on the date."
            ),
            tr(
                "Choose it for long series of towns, where a site may change several times, and "
                "as the first step before 'Classify transitions'. It misses changes that last "
                "fewer dates than the guard."
            ),
            tr("After Dogan and Perissin (2014)."),
        ]

    def settings(self) -> Iterable[Any]:
        guard = tr("The fewest dates between two changes, and how far the scan looks ahead.")
        window = tr("The odd width of the square in which the dates of change are compared.")
        return [
            *super().settings(),
            p.advanced(p.number("GUARD", tr("Guard (dates)"), guard, 3, 2, whole=True)),
            p.advanced(p.number("WINDOW", tr("Window (pixels)"), window, 3, 3, 25, True, step=2)),
        ]

    def own_output(self) -> Any:
        help = tr("Of the image number of the first transition; low where neighbours agree.")
        return p.raster_output("DATE_VARIANCE", tr("Local variance of the dates"), help)

    def layer_styles(self, statistics: Statistics) -> dict[str, Style]:
        # Dates drawn at random have a variance of n²/12; agreement is well below that.
        highest = len(statistics.dates) ** 2 / 48
        stops = [
            Stop(0, styles.HEAT[-1], tr("0: the same date")),
            Stop(highest / 4, styles.HEAT[1], f"{highest / 4:.3g}"),
            Stop(highest, styles.HEAT[0], tr("{0:.3g} or more").format(highest), 0),
        ]
        variance = Style(qml.ramp(stops, clear=None), visible=False)
        return {**super().layer_styles(statistics), "DATE_VARIANCE": variance}
