from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingParameterField

from .. import parameters as p
from ..compat import POINTS, POLYGONS, tr
from ..loading import Style
from ..masks import mask_output, mask_style
from ..preselection import candidates, result_layer
from ..tool import Tool
from ..values import Values

if TYPE_CHECKING:
    from ...core.base.run import Run


class ClassifyTool(Tool):
    """Turns the statistics of the transitions detector into a mask of changed areas."""

    ID = "classify"
    GROUP = "methods"
    PAGE = "use-published-methods.md#classify-transitions"

    def displayName(self) -> str:
        return tr("Classify transitions")

    def keywords(self) -> list[str]:
        return tr("classification,training,svm,supervised").split(",")

    def help(self) -> list[str]:
        return [
            tr("Turns the outputs of the Transitions tool into a map of changed and unchanged."),
            tr(
                "Choose it when you know some places that did or did not change. With polygons "
                "around unchanged areas ('stable'), it sets the threshold on F that marks the "
                "share of them you allow. With labelled points or polygons of both kinds "
                "('svm'), it learns a rule from F and the variance of the dates. Both report "
                "their accuracy on samples they did not learn from."
            ),
            tr(
                "With neither ('distribution'), it marks the pixels whose p-value is below the "
                "false-alarm rate. Give it the corrected p-value: the published one marks most "
                "of an unchanged scene."
            ),
            tr("After Dogan and Perissin (2014)."),
        ]

    def inputs(self) -> Iterable[Any]:
        field = QgsProcessingParameterField(
            "FIELD", tr("Label field"), None, "SAMPLES", optional=True
        )
        return [
            p.raster(
                "F_VALUE", tr("F value"), tr("From Transitions; for 'stable' and 'svm'."), True
            ),
            p.raster(
                "DATE_VARIANCE",
                tr("Local variance of the dates"),
                tr("From Transitions; for 'svm'."),
                True,
            ),
            p.raster(
                "P_VALUE",
                tr("p-value"),
                tr("From Transitions, best the corrected one; for 'distribution'."),
                True,
            ),
            p.choice(
                "DECISION",
                tr("Decision"),
                tr("'auto' is 'svm' with samples, else 'stable' with unchanged areas."),
                ("auto", "distribution", "stable", "svm"),
                "auto",
            ),
            p.features(
                "STABLE",
                tr("Unchanged areas"),
                tr("Polygons in which you know that nothing changed."),
                [POLYGONS],
            ),
            p.number(
                "FALSE_ALARM",
                tr("False-alarm rate"),
                tr("The share of unchanged pixels that may be marked. Not used by 'svm'."),
                0.05,
                0,
                1,
            ),
            p.features(
                "SAMPLES",
                tr("Labelled samples"),
                tr("Points or polygons, some changed and some unchanged."),
                [POINTS, POLYGONS],
            ),
            p.described(
                field,
                tr("1, yes or changed; 0, no or unchanged. Empty: found by its name."),
            ),
            p.number(
                "SMOOTHING",
                tr("Smooth F over (pixels)"),
                tr("An odd width; 1 for no smoothing. Not used by 'distribution'."),
                3,
                1,
                25,
                whole=True,
                step=2,
            ),
            p.choice(
                "CLEANUP",
                tr("Clean-up"),
                tr("'open' removes specks narrower than 3 pixels; 'close' fills such holes."),
                ("none", "open", "close", "open and close"),
                "none",
            ),
            p.advanced(
                p.number(
                    "COST",
                    tr("Cost of a wrong sample (C)"),
                    tr("For 'svm'. Higher values follow the samples more closely."),
                    1,
                )
            ),
        ]

    def preselected(self) -> Mapping[str, Any]:
        rasters = candidates()
        return {
            "F_VALUE": result_layer(rasters, "f_value"),
            "DATE_VARIANCE": result_layer(rasters, "date_variance"),
            "P_VALUE": result_layer(rasters, "p_corrected", "p_value"),
        }

    def outputs(self) -> Iterable[Any]:
        return [
            mask_output(),
            p.report_output(tr("The rule and its accuracy on held-out samples.")),
        ]

    def execute(self, values: Values, outputs: Mapping[str, str], run: Run) -> Mapping[str, Style]:
        from ...core.methods.classification import LAYERS
        from ...core.workflows.classify import Settings, classify

        classify(
            {name: values[name] for name in LAYERS},
            Settings(**{field.name: values[field.name.upper()] for field in fields(Settings)}),
            stable=values["STABLE"],
            labelled=values["SAMPLES"],
            outputs=outputs,
            run=run,
        )
        return {"OUTPUT": mask_style()}
