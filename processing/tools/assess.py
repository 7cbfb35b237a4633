from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from qgis.core import (
    QgsProcessingParameterCrs,
    QgsProcessingParameterFile,
    QgsProcessingParameterFileDestination,
)

from .. import parameters as p
from ..compat import POINTS, POLYGONS, tr
from ..loading import Style
from ..preselection import candidates, result_layer, simulated_truth
from ..result_tool import ResultTool
from ..values import Values

if TYPE_CHECKING:
    from ...core.base.run import Run


class AssessTool(ResultTool):
    """Scores a result against the truth or against reference data."""

    ID = "assess"
    GROUP = "test"
    PAGE = "check-a-result.md"

    def displayName(self) -> str:
        return tr("Assess accuracy")

    def keywords(self) -> list[str]:
        return tr("validation,validate,ground truth,confusion matrix,errors,quality").split(",")

    def help(self) -> list[str]:
        return [
            tr(
                "Compares a result with the truth and reports the confusion matrix, accuracy, "
                "precision, recall, specificity, G-mean, F, Jaccard, Yule and kappa, with ROC and "
                "precision-recall curves if there is a score."
            ),
            tr(
                "Choose it to learn how far a map can be trusted, or to compare methods. Give the "
                "truth in one of three ways: as a raster, as a layer of points or polygons, or as "
                "a table with the columns x, y and date. A feature without a date is unchanged."
            ),
        ]

    def inputs(self) -> Iterable[Any]:
        result = tr("A detector's Changes, its date of first or last change, or a mask.")
        truth = tr("Simulated true changes, dates or a mask. It may be on another grid.")
        reference = tr("Each point counts once; a polygon counts by its pixels.")
        table = QgsProcessingParameterFile(
            "TABLE",
            tr("Or reference table"),
            optional=True,
            fileFilter=tr("Tables (*.csv *.txt *.tsv *.xlsx *.ods);;All files (*.*)"),
        )
        tolerance = tr("How far a found date may be off. Empty: the usual interval between images.")
        score = tr("Higher for likelier changes. Empty: the result's Confidence, if it is found.")
        dates = tr("The reference field with the date of change. Empty: found by its name.")
        classes = tr("The reference field with 1 or 0, yes or no. Empty: found by its name.")
        complete = tr("Set this if the reference polygons show every change in the area.")
        beta = tr("Above 1, F weighs recall more than precision.")
        crs = QgsProcessingParameterCrs("TABLE_CRS", tr("CRS of the table"), optional=True)
        rare = [
            p.text("DATE_FIELD", tr("Date field"), dates),
            p.text("CLASS_FIELD", tr("Changed or not field"), classes),
            p.flag("COMPLETE", tr("Ground outside the polygons is unchanged"), complete),
            p.described(crs, tr("Empty: that of the result, or WGS 84 for degrees.")),
            p.number("BETA", tr("Beta of the F measure"), beta, 1, 0.01, 100),
        ]
        return [
            p.raster("RESULT", tr("Result"), result),
            p.raster("TRUTH", tr("Truth raster"), truth, optional=True),
            p.features("REFERENCE", tr("Or reference layer"), reference, [POINTS, POLYGONS]),
            p.described(table, tr("Points with the columns x and y, or lon and lat, and date.")),
            p.number("TOLERANCE", tr("Date tolerance (days)"), tolerance, None, 0, 36500, True),
            p.raster("SCORE", tr("Score"), score, optional=True),
            *map(p.advanced, rare),
        ]

    def preselected(self) -> Mapping[str, Any]:
        kinds = ("changes", "first", "last", "mask", "scatterers", "pattern", "count", "density")
        rasters = candidates()
        return {"RESULT": result_layer(rasters, *kinds), "TRUTH": simulated_truth(rasters)}

    def outputs(self) -> Iterable[Any]:
        return [
            p.report_output(tr("The measures, confusion matrices and plots."), "OUTPUT", False),
            _csv("MEASURES", tr("Measures"), tr("A row for each way of comparing.")),
            _csv("CURVES", tr("Curves"), tr("A row for each threshold of the score.")),
        ]

    def prepareAlgorithm(self, parameters: dict[str, Any], context: Any, feedback: Any) -> bool:
        given = dict(parameters)
        crs = self.parameterAsCrs(parameters, "TABLE_CRS", context)
        self._table_crs = crs.toWkt() if crs.isValid() else ""
        reference = given.get("REFERENCE")
        is_table = isinstance(reference, str) and reference.lower().endswith(
            (".csv", ".tsv", ".txt")
        )
        if is_table and not given.get("TABLE"):  # QGIS would open it without its coordinates
            given.update(TABLE=reference, REFERENCE=None)
        return super().prepareAlgorithm(given, context, feedback)

    def execute(self, values: Values, outputs: Mapping[str, str], run: Run) -> Mapping[str, Style]:
        from ...core.workflows.assess.assessment import Truth, assess
        from ...core.workflows.assess.references import Labels

        truth = Truth(
            raster=values["TRUTH"],
            features=values["REFERENCE"],
            table=values["TABLE"],
            table_crs=self._table_crs,
            labels=Labels(values["DATE_FIELD"], values["CLASS_FIELD"]),
            complete=values["COMPLETE"],
        )
        assess(
            values["RESULT"],
            truth,
            outputs=outputs,
            tolerance=values["TOLERANCE"],
            score=values["SCORE"],
            beta=values["BETA"],
            elsewhere=self.elsewhere,
            run=run,
        )
        return {}


def _csv(name: str, label: str, help: str) -> Any:
    files = tr("CSV files (*.csv)")
    return p.described(QgsProcessingParameterFileDestination(name, label, files, None, True), help)
