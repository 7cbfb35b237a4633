"""Simulating the town, and finding its sites."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsApplication,
    QgsProcessing,
    QgsProcessingAlgRunnerTask,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingOutputLayerDefinition,
    QgsProject,
)
from qgis.PyQt import sip

from ..processing.compat import tr


class Example:
    """Runs the tools in the background, one after the other, into temporary files."""

    def __init__(self, iface: Any) -> None:
        self._iface = iface
        self._feedback = QgsProcessingFeedback()
        self._contexts: list[Any] = []  # a task does not keep its own alive
        self._town: dict[str, str] = {}
        self.is_running = True
        text = tr("Simulating a town and finding what changed…")
        self._message = iface.messageBar().createMessage("SAR Change", text)
        iface.messageBar().pushWidget(self._message)
        self._start("simulate", {}, ("OUTPUT", "BASEMAP"), self._simulated)

    def remove(self) -> None:
        """Cancel the running tool, if any, and wait for it to stop."""
        if self.is_running:
            self._end()
            self._feedback.cancel()
            if not sip.isdeleted(self._task):
                self._task.waitForFinished()

    def _start(self, name: str, inputs: dict[str, Any], outputs: Any, then: Any) -> None:
        project, context = QgsProject.instance(), QgsProcessingContext()
        context.setProject(project)
        tool = QgsApplication.processingRegistry().createAlgorithmById(f"sarchange:{name}")
        for output in outputs:
            layer = QgsProcessingOutputLayerDefinition(QgsProcessing.TEMPORARY_OUTPUT, project)
            inputs[output] = layer

        def finished(succeeded: bool, results: dict[str, str]) -> None:
            from processing.gui.Postprocessing import handleAlgorithmResults

            if self.is_running and succeeded:
                handleAlgorithmResults(tool, context, self._feedback)
                then(results)
            elif self.is_running:
                self._end()
                reason = self._feedback.textLog().strip().rpartition("\n")[2]
                self._iface.messageBar().pushWarning(tr("The example was not finished"), reason)

        self._contexts.append(context)
        self._task = QgsProcessingAlgRunnerTask(tool, inputs, context, self._feedback)
        self._task.executed.connect(finished)
        QgsApplication.taskManager().addTask(self._task)

    def _simulated(self, results: dict[str, str]) -> None:
        self._town = results
        inputs = {"INPUT": [results["OUTPUT"]], "RESULTS": QgsProcessing.TEMPORARY_OUTPUT}
        self._start("sites", inputs, ("SITES",), self._found)

    def _found(self, _results: dict[str, str]) -> None:
        """The review opens by itself."""
        self._end()
        for node in QgsProject.instance().layerTreeRoot().findLayers():
            if node.layer() and node.layer().source() in self._town.values():
                node.setItemVisibilityChecked(node.layer().source() == self._town["BASEMAP"])
                node.setExpanded(False)

    def _end(self) -> None:
        self.is_running = False
        if not sip.isdeleted(self._message):
            self._iface.messageBar().popWidget(self._message)
