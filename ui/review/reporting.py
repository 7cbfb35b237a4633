"""Making the report again in the background, and opening it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from html import escape
from pathlib import Path, PureWindowsPath
from typing import Any

from qgis.core import Qgis, QgsProcessingUtils
from qgis.PyQt.QtCore import QUrl
from qgis.PyQt.QtGui import QDesktopServices

from ...core.base.errors import UserError
from ...core.base.run import Run
from ...core.inspection.entries import Entry, SiteGone, write_entry
from ...core.io.datasets import split_layer
from ...core.stack.request import StackRequest
from ...core.workflows.sites.folder import FILES, LAYER_FILE
from ...processing import notices
from ...processing.compat import tr
from ..worker import Worker
from .keeping import copy_sites, lasting_path, reviews_folder
from .layers import file_of, run_record

_OUTPUTS = ("REPORT", "TABLE")


class Reporter:
    """Makes one report at a time, and says so on its `button`."""

    def __init__(self, iface: Any, button: Any) -> None:
        self._iface, self._button, self._text = iface, button, button.text()
        self._worker = Worker()
        self._worker.failed.connect(self._failed)
        self.is_running = False

    def start(self, layer: Any, waiting: Sequence[Entry], images: StackRequest | None) -> None:
        """Report on the saved sites that pass a layer's filter.

        Args:
            layer: Of sites.
            waiting: Entries that count although they are not in the layer yet.
            images: Where the user has located the images, if the layer had lost them.
        """
        source, waiting = file_of(layer), list(waiting)
        spare = {name: str(lasting_path(layer).with_name(FILES[name])) for name in _OUTPUTS}
        outputs = _outputs(source, run_record(layer)) if source else spare
        try:
            if waiting or images or layer.subsetString() or not source:
                source = QgsProcessingUtils.generateTempFilename(FILES["SITES"])
                copy_sites(layer, Path(source), is_lasting=False, images=images)
        except UserError as error:
            self._failed(error)
            return

        def job(run: Run) -> Iterator[tuple[str, list[str]]]:
            from ...core.workflows.sites.report import report_sites

            for entry in waiting:
                with suppress(SiteGone):
                    write_entry(source, entry)
            warnings: list[str] = []
            try:
                report_sites(source, outputs=outputs, run=replace(run, warn=warnings.append))
                yield outputs["REPORT"], warnings
            except UserError as error:  # such as a read-only folder, or a table open in Excel
                warnings = [str(error)]
                report_sites(source, outputs=spare, run=replace(run, warn=warnings.append))
                yield spare["REPORT"], warnings

        self._set_running(True)
        self._worker.start(job, self._finished)

    def cancel(self) -> None:
        """For good."""
        self._worker.close()

    def _set_running(self, is_running: bool) -> None:
        self.is_running = is_running
        self._button.setText(tr("Making the Report…") if is_running else self._text)
        self._button.setEnabled(not is_running)

    def _finished(self, result: tuple[str, list[str]]) -> None:
        path, warnings = result
        self._set_running(False)
        self._tell(tr("The report is {0}, with its table beside it.").format(path), "Success")
        notices.announce("sarchange:sitereport", tr("Report"), warnings)
        QDesktopServices.openUrl(QUrl.fromLocalFile(path))

    def _failed(self, problem: UserError) -> None:
        self._set_running(False)
        self._tell(str(problem), "Warning")

    def _tell(self, text: str, level: str) -> None:
        bar = self._iface.messageBar()
        bar.pushMessage("SAR Change", escape(text, quote=False), getattr(Qgis.MessageLevel, level))


def _outputs(source: str, record: Any) -> dict[str, str]:
    """In the run's results folder if it has one, and else beside the sites and named after them."""
    path, layer = split_layer(source)
    file, backdrop = Path(path), record.get("rasters", {}).get("BACKDROP", "")
    folder = (file.parent / PureWindowsPath(backdrop).as_posix()).resolve().parent
    if backdrop and (folder / LAYER_FILE).is_file():
        return {name: str(folder / FILES[name]) for name in _OUTPUTS}
    if file.parent.parent == reviews_folder():
        return {name: str(file.with_name(FILES[name])) for name in _OUTPUTS}
    stem = "-".join(dict.fromkeys(filter(str.strip, (file.stem, Path(layer).name, "report"))))
    return {name: str(file.with_name(stem + Path(FILES[name]).suffix)) for name in _OUTPUTS}
