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


class StepModelsTool(SearchTool):
    """Fits step models to each series and keeps the best."""

    ID = "stepmodels"
    PAGE = "use-published-methods.md#step-models-and-transitions"

    def displayName(self) -> str:
        return tr("Step models")

    def keywords(self) -> list[str]:
        return tr("construction,buildings,urban").split(",")

    def help(self) -> list[str]:
        return [
            tr(
                "Tries three models on each pixel's series, at every possible date, and keeps "
                "the best: A, one lasting step; B, construction, with an unsettled time between "
                "two stable ones; C, something that is there on one date only."
            ),
            tr(
                "Choose it to learn what kind of thing happened on a site, with a p-value as "
                "evidence. It finds at most two changes per pixel. Seasons and wet ground count "
                "as changes too."
            ),
            tr("After Li, Perissin, Luo, Lin and Pang (2011)."),
        ]

    def settings(self) -> Iterable[Any]:
        help = tr("A: one step. B: construction. C: one date, then back.")
        models = p.choice("MODELS", tr("Models to try"), help, ("all", "A", "B", "C"), "all")
        return [models, *super().settings()]

    def own_output(self) -> Any:
        help = tr("0 no change, 1 model A, 2 model B, 3 model C.")
        return p.raster_output("MODEL", tr("Best model"), help)

    def layer_styles(self, statistics: Statistics) -> dict[str, Style]:
        models = [
            Stop(1, styles.RISE, tr("A: one step")),
            Stop(2, "#19e6d2", tr("B: construction")),
            Stop(3, "#fff12b", tr("C: one date, then back")),
        ]
        return {
            **super().layer_styles(statistics),
            "MODEL": Style(qml.palette(models), visible=False),
        }
