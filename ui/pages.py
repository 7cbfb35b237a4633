"""Pages of text in a window: the manual, warnings, and the state of the dependencies."""

from __future__ import annotations

import sys
from html import escape
from importlib.util import find_spec
from typing import Any

from qgis.PyQt.QtCore import Qt, QUrl
from qgis.PyQt.QtGui import QImage
from qgis.PyQt.QtWidgets import QDialog, QDialogButtonBox, QTextBrowser, QVBoxLayout, QWidget

from ..core.base.dependencies import install_hint, optional
from ..processing.compat import tr
from ..processing.manual import DOCS
from .worker import Worker


class Browser(QTextBrowser):
    """Shows a page of the manual, or HTML."""

    def loadResource(self, kind: int, name: QUrl) -> Any:
        """Pictures shrink to the width of the page."""
        found, image = super().loadResource(kind, name), QImage()
        if not (name.path().endswith(".png") and found and image.loadFromData(found)):
            return found
        ratio = self.devicePixelRatioF()
        width = int(ratio * min(image.width(), self.viewport().width() - 40))
        image = image.scaledToWidth(width, Qt.TransformationMode.SmoothTransformation)
        image.setDevicePixelRatio(ratio)
        return image


def show_manual(parent: QWidget, page: str) -> QWidget:
    """Open a file of `docs/` in a new window, and return that window."""
    browser = _window(parent, tr("SAR Change Manual"), 1040, 760)
    browser.setSearchPaths([str(DOCS)])
    browser.setSource(QUrl.fromLocalFile(str(DOCS / page)))
    return browser.window()


def show_text(parent: QWidget, title: str, text: str) -> QWidget:
    """Open plain text in a new window, and return that window."""
    browser = _window(parent, title, 700, 400)
    browser.setPlainText(text)
    return browser.window()


def show_dependencies(parent: QWidget) -> QWidget:
    """Open a window with the `dependency_report`, which is made in the background."""
    browser, worker = _window(parent, tr("SAR Change Dependencies"), 700, 480), Worker()
    browser.setPlainText(tr("Checking…"))
    browser.window().finished.connect(lambda: worker.close())
    worker.start(lambda _: [dependency_report()], browser.setHtml)
    return browser.window()


def dependency_report() -> str:
    """HTML: the version of each package, and how to add those that are missing."""
    purposes = {
        "numpy": tr("Every tool"),
        "scipy": tr("Most tools"),
        "matplotlib": tr("Plots in the inspector and in reports"),
        "numba": tr("Optional: faster detectors, with the same results"),
        "h5py": tr("Optional: HDF5 cubes"),
        "distributed": tr("Optional: running on a Dask cluster"),
    }
    versions = {name: _version(name) for name in purposes}
    absent = f"<b>{escape(tr('missing or broken'))}</b>"
    page = "<table cellpadding='4'><tr>"
    page += "".join(f"<th align='left'>{t}</th>" for t in (tr("Package"), tr("Found"), tr("For")))
    for name, purpose in purposes.items():
        found = f"✓ {escape(versions[name])}" if versions[name] else absent
        page += f"</tr><tr><td>{name}</td><td>{found}</td><td>{escape(purpose)}</td>"
    page += "</tr></table>"
    missing = [name for name in purposes if not versions[name]]
    if not missing:
        return f"{page}<p>{escape(tr('Everything is in place.'))}</p>"
    systems = {"win32": "Windows", "darwin": "macOS", "linux": "Linux"}
    for platform in sorted(systems, key=lambda platform: platform != sys.platform):
        heading = tr("To add them on {0}").format(systems[platform])
        hints = "".join(
            f"<li>{name}: {escape(install_hint(name, platform))}.</li>" for name in missing
        )
        page += f"<h4>{escape(heading)}</h4><ul>{hints}</ul>"
    return page


def _version(package: str) -> str:
    if package == "h5py":  # importing a broken one can abort QGIS
        return tr("installed") if find_spec(package) else ""
    return str(getattr(optional(package), "__version__", ""))


def _window(parent: QWidget, title: str, width: int, height: int) -> QTextBrowser:
    dialog, browser = QDialog(parent), Browser()
    dialog.setWindowTitle(title)
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    browser.setOpenExternalLinks(True)
    buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Close)
    buttons.rejected.connect(dialog.reject)
    layout = QVBoxLayout(dialog)
    layout.addWidget(browser)
    layout.addWidget(buttons)
    dialog.resize(width, height)
    dialog.show()
    return browser
