from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from .. import parameters as p
from .. import styles
from ..compat import tr
from ..loading import Style
from ..stack_parameters import stack_parameters, stack_request
from ..tool import Tool
from ..values import Values

if TYPE_CHECKING:
    from ...core.base.run import Run


class DespeckleTool(Tool):
    """Filters the speckle of a stack."""

    ID = "despeckle"
    GROUP = "prepare"
    PAGE = "filter-images.md#reduce-speckle"

    def displayName(self) -> str:
        return tr("Filter speckle")

    def keywords(self) -> list[str]:
        return tr("noise,denoise,smoothing,lee,multilook,preprocessing").split(",")

    def help(self) -> list[str]:
        return [
            tr("Reduces the grain of radar images by averaging their linear power."),
            tr(
                "Choose it for clearer pictures, or to find weak changes that cover many pixels; "
                "changes smaller than the window fade. 'quegan' keeps the sharpness of all that "
                "does not change. 'boxcar' is a plain mean, and 'lee' a mean that spares edges "
                "and bright points, at the price of more false alarms in a detector. 'multilook' "
                "merges pixels and makes the stack smaller."
            ),
            tr(
                "'temporal' is a moving average over dates. It smears a step over several dates "
                "and makes them depend on each other, so use it for viewing, not before a detector."
            ),
            tr("After Lee (1980), and Quegan and Yu (2001)."),
        ]

    def inputs(self) -> Iterable[Any]:
        methods = ("quegan", "boxcar", "lee", "multilook", "temporal")
        window = tr("In pixels, or in dates for 'temporal'. An odd number, except for 'multilook'.")
        rows = tr("For 'multilook' of pixels that are not square. Empty: the same as the window.")
        return [
            *stack_parameters(),
            p.choice(
                "METHOD",
                tr("Filter"),
                tr("'quegan' keeps most detail. 'temporal' is for viewing only."),
                methods,
                "quegan",
            ),
            p.number("WINDOW", tr("Window"), window, 3, 1, 99, whole=True),
            p.advanced(p.number("WINDOW_ROWS", tr("Window height"), rows, None, 1, 99, whole=True)),
            p.looks(),
        ]

    def outputs(self) -> Iterable[Any]:
        help = tr("Linear power, one band per date and polarisation.")
        return [p.raster_output("OUTPUT", tr("Filtered stack"), help, optional=False)]

    def execute(self, values: Values, outputs: Mapping[str, str], run: Run) -> Mapping[str, Style]:
        from ...core.workflows.despeckle import Filter, despeckle

        settings = Filter(*(values[name] for name in ("METHOD", "WINDOW", "WINDOW_ROWS", "LOOKS")))
        despeckle(stack_request(values), settings, output=outputs["OUTPUT"], run=run)
        return {"OUTPUT": Style(styles.backscatter())}
