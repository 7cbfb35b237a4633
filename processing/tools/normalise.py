from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from .. import parameters as p
from .. import styles
from ..compat import POLYGONS, tr
from ..loading import Style
from ..stack_parameters import stack_parameters, stack_request
from ..tool import Tool
from ..values import Values

if TYPE_CHECKING:
    from ...core.base.run import Run


class NormaliseTool(Tool):
    """Evens out the brightness of the dates of a stack."""

    ID = "normalise"
    GROUP = "prepare"
    PAGE = "filter-images.md#match-the-brightness-of-dates"

    def displayName(self) -> str:
        return tr("Normalise dates")

    def keywords(self) -> list[str]:
        return tr("normalize,radiometric,histogram matching,preprocessing").split(",")

    def help(self) -> list[str]:
        return [
            tr("Brings the brightness of all dates to that of one reference date."),
            tr(
                "Choose it when the images are not calibrated, or come from different satellites "
                "or processors. It also removes real change that covers most of the scene, such "
                "as a large flood; stable areas prevent that."
            ),
            tr(
                "'regression' fits a line to the pixels that did not change. 'moments' matches "
                "mean and spread, and 'histogram' the whole distribution. 'scatterers' takes one "
                "gain per date from bright, steady points such as buildings."
            ),
        ]

    def inputs(self) -> Iterable[Any]:
        methods = ("regression", "moments", "histogram", "scatterers")
        reference = tr("Empty: the first date that covers nearly all of the area.")
        stable = tr("Compare the dates only inside these polygons.")
        return [
            *stack_parameters(),
            p.choice(
                "METHOD",
                tr("Method"),
                tr("'regression' and 'scatterers' are least misled by real change."),
                methods,
                "regression",
            ),
            p.features("STABLE", tr("Stable areas"), stable, [POLYGONS]),
            p.advanced(p.day("REFERENCE", tr("Reference date"), reference)),
        ]

    def outputs(self) -> Iterable[Any]:
        help = tr("Linear power, one band per date and polarisation.")
        return [p.raster_output("OUTPUT", tr("Normalised stack"), help, optional=False)]

    def execute(self, values: Values, outputs: Mapping[str, str], run: Run) -> Mapping[str, Style]:
        from ...core.workflows.normalise import normalise

        settings = {name.lower(): values[name] for name in ("METHOD", "REFERENCE", "STABLE")}
        normalise(stack_request(values), output=outputs["OUTPUT"], **settings, run=run)
        return {"OUTPUT": Style(styles.backscatter())}
