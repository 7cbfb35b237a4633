from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from .. import parameters as p
from .. import styles
from ..compat import tr
from ..loading import Style
from ..preselection import change_layer
from ..result_tool import ResultTool
from ..values import Values

if TYPE_CHECKING:
    from ...core.base.run import Run


class DensityTool(ResultTool):
    """Counts each pixel's changes in a period."""

    ID = "density"
    GROUP = "results"
    PAGE = "read-and-save-results.md#find-hot-spots"

    def displayName(self) -> str:
        return tr("Change density")

    def keywords(self) -> list[str]:
        return tr(
            "hot spots,hotspots,heatmap,heat map,activity,construction,buildings,harbours"
        ).split(",")

    def help(self) -> list[str]:
        return [
            tr("Counts the changes in each pixel over a range of dates."),
            tr(
                "Choose it to find hot spots such as building sites and harbours. A window of 1 "
                "gives the plain count. A window of 3 averages the counts of each pixel and its "
                "neighbours, so that objects stand out and lone false alarms fade."
            ),
            tr("After Scherpenisse (2018)."),
        ]

    def inputs(self) -> Iterable[Any]:
        help = tr("An odd number: 1 for the temporal density, 3 for the spatially weighted one.")
        window = p.number("WINDOW", tr("Window (pixels)"), help, 1, 1, 99, whole=True, step=2)
        return [p.changes(), window, *p.date_range()]

    def preselected(self) -> Mapping[str, Any]:
        return {"CHANGES": change_layer()}

    def outputs(self) -> Iterable[Any]:
        help = tr("Changes per pixel; nodata where no date in the range was tested.")
        return [p.raster_output("OUTPUT", tr("Change density"), help, optional=False)]

    def execute(self, values: Values, outputs: Mapping[str, str], run: Run) -> Mapping[str, Style]:
        from ...core.workflows.density import map_density

        highest = map_density(
            values["CHANGES"],
            output=outputs["OUTPUT"],
            window=values["WINDOW"],
            start=values["START"],
            end=values["END"],
            elsewhere=self.elsewhere,
            run=run,
        )
        return {"OUTPUT": Style(styles.heat(highest))}
