"""The ready-made models. Each is a file in `models/` that the model designer opens."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import QgsApplication, QgsProcessingModelAlgorithm

from ..core.base.errors import UserError
from .compat import tr
from .destinations import refuse_clashes
from .manual import help_url

FOLDER = Path(__file__).with_name("models")


class Model(QgsProcessingModelAlgorithm):
    """Its id is its file's name, so that its title can be translated.

    `page` is as `Tool.PAGE`. Its keywords and the steps of its numbers are those of its tools.
    """

    def __init__(self, name: str, title: str, page: str) -> None:
        super().__init__()
        self._id, self._title, self._page = name, title, page
        path = str(FOLDER / f"{name}.model3")
        self.fromFile(path)
        self.setSourceFilePath(path)
        for definition in self.parameterDefinitions():
            for tool in self._tools() if definition.type() == "number" else ():
                if own := tool.parameterDefinition(definition.name()):
                    definition.setMetadata(own.metadata())

    def _tools(self) -> list[Any]:
        """Those of ours among its steps; none until the provider is registered."""
        steps = self.childAlgorithms().values()
        ours = (step.algorithmId() for step in steps if step.algorithmId().startswith("sarchange:"))
        return list(filter(None, map(QgsApplication.processingRegistry().algorithmById, ours)))

    def tags(self) -> list[str]:
        return sorted({tag for tool in self._tools() for tag in tool.tags()})

    def helpUrl(self) -> str:
        return help_url(self._page)

    def name(self) -> str:
        return self._id

    def displayName(self) -> str:
        return self._title

    def groupId(self) -> str:
        return "models"

    def group(self) -> str:
        return tr("7 Ready-made models")

    def checkParameterValues(self, parameters: dict[str, Any], context: Any) -> tuple[bool, str]:
        is_valid, problem = super().checkParameterValues(parameters, context)
        problem = self._clash(parameters, context) if is_valid else problem
        return is_valid and not problem, problem

    def prepareAlgorithm(self, parameters: dict[str, Any], context: Any, feedback: Any) -> bool:
        if problem := self._clash(parameters, context):  # a batch does not check
            feedback.reportError(problem, True)
        return not problem

    def _clash(self, parameters: dict[str, Any], context: Any) -> str:
        try:
            refuse_clashes(self, parameters, context)
        except UserError as error:
            return str(error)
        return ""

    def createInstance(self) -> Model:
        return Model(self._id, self._title, self._page)


def ready_made() -> list[Model]:
    """A new instance of each model, for the provider to own."""
    page = "make-polygons.md#do-it-all-in-one-run"
    return [
        Model("sitesperparcel", tr("Hectares of sites per parcel or district"), "find-sites.md"),
        Model("productstodensity", tr("Sentinel-1 products to density map"), page),
        Model("foldertopolygons", tr("Folder to change polygons"), page),
        Model("changesperparcel", tr("Changes per parcel or building"), page),
    ]
