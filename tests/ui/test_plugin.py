"""The menu, and the plugin's life: loading, layers that leave, new projects and unloading."""

import shutil
import subprocess
import sys
import threading
import zipfile
from xml.etree import ElementTree

import pytest
from qgis.core import QgsApplication, QgsSettings, QgsVectorLayer
from qgis.PyQt.QtWidgets import QDockWidget, QTextBrowser

from sarchange import plugin
from sarchange.core.base import dependencies
from sarchange.core.inspection.session import InspectionSession
from sarchange.scripts import strings
from sarchange.scripts.window import wait_until
from sarchange.ui import pages
from support.tools import run_tool


@pytest.mark.parametrize("event", ["removed", "new project", "closed"])
def test_the_panel_empties_and_recovers(user, result, project, event):
    layer = user.inspect(result["CHANGES"])
    user.click(2, 2)
    user.press(user.dock.pin)
    user.press(user.dock.later)
    if event == "closed":
        user.dock.close()
        assert user.window.canvas.mapTool() is None
        assert not user.plugin.menu.inspect.isChecked()
    else:
        project.clear() if event == "new project" else project.removeMapLayer(layer)
        user.press(user.window.canvas.viewport())
    user.settle()
    assert not (user.rows or user.dock.plot.content.traces or user.dock.on_map.isChecked())
    user.inspect(result["FIRST"])
    user.click(2, 20)
    assert user.evidence.changes == [8]
    assert len(user.dock.plot.content.traces) == (2 if event == "closed" else 1)


def test_unloading_during_a_read_leaves_nothing_behind(user, result, project, monkeypatch):
    items = len(user.window.canvas.scene().items())
    user.inspect(result["CHANGES"])
    started, release, evidence = threading.Event(), threading.Event(), InspectionSession.evidence

    def slow(*arguments):
        started.set()
        release.wait(20)
        return evidence(*arguments)

    monkeypatch.setattr(InspectionSession, "evidence", slow)
    user.window.click(600_050, 4_999_950)
    wait_until(started.is_set)
    user.plugin.unload()
    release.set()
    wait_until(lambda: not user.window.findChildren(QDockWidget), 20)
    wait_until(lambda: not any("inspector" in t.name for t in threading.enumerate()), 20)
    project.clear()
    assert not (user.window.menu.actions() or user.window.toolbar.actions())
    assert user.window.canvas.mapTool() is None
    assert len(user.window.canvas.scene().items()) == items


def test_the_example_opens_its_first_site(user, project):
    user.trigger("Load Example Town")
    wait_until(lambda: user.inspector)
    user.settle()
    shown = [layer.name() for layer in project.layerTreeRoot().checkedLayers()]
    assert shown == ["Sites", "Mean backscatter", "Basemap"]
    assert user.evidence.place.event.site == 1 and user.dock.chips.chips
    user.inspect(project.mapLayersByName("Mean backscatter")[0])
    box = user.window.activeLayer().extent()
    user.window.click(box.xMinimum() + 0.261 * box.width(), box.yMaximum() - 0.468 * box.height())
    user.settle()  # on the warehouse
    assert user.evidence.changes == [26]
    assert user.evidence.findings[0].steps[26] > 6


def test_unloading_stops_the_example(user, project):
    user.trigger("Load Example Town")
    user.plugin.unload()
    wait_until(lambda: not QgsApplication.taskManager().countActiveTasks(), 20)
    assert not (project.mapLayers() or user.window.messages.items())


def test_the_dependency_report_says_how_to_add_what_is_missing(user, monkeypatch):
    real = dependencies.optional
    monkeypatch.setattr(pages, "optional", lambda name: None if name == "numba" else real(name))
    user.trigger("Check Dependencies…")
    browser = user.window.findChild(QTextBrowser)
    wait_until(lambda: "numpy" in browser.toPlainText())
    text = browser.toPlainText()
    for words in (
        real("scipy").__version__,
        "OSGeo4W",
        "QGIS.app",
        "python3-numba",
        "installed",
    ):
        assert words in text
    assert "python3-scipy" not in text


def test_the_tutorial_opens_with_its_pictures(user):
    user.trigger("Tutorial")
    browser = user.window.findChild(QTextBrowser)
    assert browser.toPlainText().startswith("Tutorial")
    assert "<img" in browser.toHtml()


@pytest.mark.skipif(not shutil.which("lrelease"), reason="Qt's lrelease is not installed")
def test_extracted_strings_come_back_translated(user, tmp_path, monkeypatch):
    source = tmp_path / "sarchange_de.ts"
    strings.update(source)
    document = ElementTree.parse(source)
    for message in document.iter("message"):
        message.find("translation").attrib.clear()
        message.find("translation").text = f"»{message.findtext('source')}"
    document.write(source, "utf-8")
    strings.update(source)  # keeps them
    subprocess.run(["lrelease", "-silent", str(source)], check=True)
    monkeypatch.setattr(plugin, "TRANSLATIONS", tmp_path)
    settings = QgsSettings()
    settings.setValue("locale/overrideFlag", True)
    settings.setValue("locale/userLocale", "de_AT")
    german = plugin.Plugin(user.window)
    try:
        tool = QgsApplication.processingRegistry().createAlgorithmById("sarchange:detect")
        dock = user.plugin.menu.open_inspector().dock
        texts = [tool.displayName(), dock.windowTitle(), dock.pin.text()]
        texts += [definition.description() for definition in tool.parameterDefinitions()]
        assert all(text.startswith("»") for text in texts)
    finally:
        settings.remove("locale")
        german.unload()
    assert tool.displayName() == "Detect changes"


HOSTILE = """
import os, sys
sys.stdout = sys.stderr = None
sys.excepthook = lambda *error: (os.write(2, repr(error).encode()), os._exit(1))
from qgis.core import QgsApplication, QgsProject, QgsRasterLayer
application = QgsApplication([], True)
application.initQgis()
exec(open(sys.argv[1]).read())
window, before = Window(), set(sys.modules)
import sarchange
plugin = sarchange.classFactory(window)
plugin.initGui()
loaded = set(sys.modules) - before
assert not loaded & {"numpy", "osgeo", "sarchange.ui.dock"}, loaded
layer = QgsProject.instance().addMapLayer(QgsRasterLayer(sys.argv[2]))
inspector = plugin.menu.open_inspector()
window.setActiveLayer(layer)
window.zoomToActiveLayer()
wait_until(lambda: not inspector.is_busy)
window.click(600_050, 4_999_950)
wait_until(lambda: not inspector.is_busy)
inspector.dock.grab()
os.write(1, f"{inspector.dock.table.topLevelItemCount()} {inspector.dock.plot.hint}".encode())
plugin.unload()
os._exit(0)
"""


def test_it_works_with_broken_packages_and_no_console_and_writes_nothing(archive, result, tmp_path):
    plugins = tmp_path / "plugins"
    zipfile.ZipFile(archive).extractall(plugins)
    for name in ("numba", "h5py", "scipy", "matplotlib"):
        (plugins / f"{name}.py").write_text("raise SystemError('built for another NumPy')")
    files = set(plugins.rglob("*"))
    window = strings.ROOT / "scripts" / "window.py"
    script = f"import sys; sys.path.insert(0, {str(plugins)!r})\n{HOSTILE}"
    command = [sys.executable, "-BP", "-c", script, window, result["FIRST"]]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.stdout.startswith("3 The plot needs the Python package matplotlib"), done.stderr
    assert set(plugins.rglob("*")) == files


def test_regions_that_are_opened_afresh_animate(user, result, project, tmp_path):
    path = run_tool("regions", CHANGES=result["CHANGES"], OUTPUT=tmp_path / "a.gpkg")["OUTPUT"]
    timing = project.addMapLayer(QgsVectorLayer(path)).temporalProperties()
    assert (timing.isActive(), timing.startField()) == (True, "before")
