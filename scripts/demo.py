"""Find the sites of the simulated town through QGIS: python3 scripts/demo.py FOLDER"""

from __future__ import annotations

import sys
import tempfile
from pathlib import Path

from headless import Profile
from package import build
from qgis.core import (
    QgsApplication,
    QgsLayerDefinition,
    QgsLayoutExporter,
    QgsLayoutItemLegend,
    QgsLayoutItemMap,
    QgsLayoutPoint,
    QgsLayoutSize,
    QgsPrintLayout,
    QgsProject,
    QgsReferencedRectangle,
)
from qgis.PyQt.QtCore import QRectF


def run_tools(folder: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        profile = Profile(Path(scratch), build(Path(scratch)))
        stack = folder / "town.tif"
        profile.run("simulate", OUTPUT=stack)
        found = profile.run("sites", INPUT=stack, SITES=folder / "sites.gpkg", RESULTS=folder)
        print("\n".join([*found["log"].get("warning", ()), *found["log"]["info"]]))


def save_project(folder: Path) -> None:
    project = QgsProject.instance()
    root = project.layerTreeRoot()
    is_loaded, error = QgsLayerDefinition.loadLayerDefinition(
        str(folder / "sites.qlr"), project, root
    )
    if not is_loaded:
        raise OSError(error)
    backdrop = root.checkedLayers()[-1]
    project.setCrs(backdrop.crs())
    view = QgsReferencedRectangle(backdrop.extent(), backdrop.crs())
    project.viewSettings().setDefaultViewExtent(view)
    if not project.write(str(folder / "demo.qgz")):
        raise OSError(project.error())
    save_picture(project, folder / "demo.png")
    project.clear()


def save_picture(project: QgsProject, path: Path) -> None:
    sites, backdrop = project.layerTreeRoot().checkedLayers()
    layout = QgsPrintLayout(project)
    layout.initializeDefaults()
    layout.pageCollection().page(0).setPageSize(QgsLayoutSize(212, 160))
    view = QgsLayoutItemMap(layout)
    view.attemptSetSceneRect(QRectF(0, 0, 160, 160))
    view.setLayers([sites, backdrop])
    view.zoomToExtent(backdrop.extent())
    legend = QgsLayoutItemLegend(layout)
    legend.setAutoUpdateModel(False)
    legend.model().rootGroup().removeAllChildren()
    legend.model().rootGroup().addLayer(sites)
    legend.attemptMove(QgsLayoutPoint(162, 2))
    for item in (view, legend):
        layout.addLayoutItem(item)
    if not QgsLayoutExporter(layout).renderPageToImage(0, dpi=127).save(str(path)):
        raise OSError(f"Cannot write {path}")


if __name__ == "__main__":
    target = Path(sys.argv[1]).resolve()
    run_tools(target)
    application = QgsApplication([], False)
    application.initQgis()
    save_project(target)
    application.exitQgis()
    print(f"Open {target / 'report.html'}, or review the sites with: qgis {target / 'demo.qgz'}")
