"""Find sites in a real QGIS: its folder, its layers, and running it again while they are open."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import (
    QgsApplication,
    QgsCoordinateTransform,
    QgsField,
    QgsLayerDefinition,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsProcessingAlgRunnerTask,
    QgsProcessingContext,
    QgsProcessingException,
    QgsVectorLayer,
    edit,
)
from qgis.PyQt.QtCore import QDate, QEventLoop, QSize, Qt, QVariant, pyqtSignal
from qgis.PyQt.QtGui import QColor

from sarchange.core.io.crs import WGS84, spatial_reference
from sarchange.core.methods.sites.targets import TARGETS
from sarchange.core.workflows.sites.layer import KIND_COLOURS, MEASURED, SiteLayer
from sarchange.processing import notices
from support.cases import tool_named
from support.rasters import speckled, write_folder, write_stack
from support.safe import place, to_degrees
from support.tools import Log, run_tool

TEMPORARY = "TEMPORARY_OUTPUT"
RASTERS = ("changes", "count", "first", "last", "magnitude", "pattern", "confidence", "set_aside")


@pytest.fixture
def images(tmp_path):
    """4 ha brighten on 2020-04-08, and 2.4 ha darken on 2020-05-02."""
    db = speckled((16, 48, 48), looks=10)
    db[8:, 4:14, 4:14] += 12
    db[10:, 30:36, 30:40] -= 12
    return write_folder(tmp_path / "harbour", db)


def shown(project):
    """The one group's name, and the names of its layers that are switched on."""
    [group] = project.layerTreeRoot().children()
    assert len(group.children()) == len(project.mapLayers()) == 2 + len(RASTERS)
    assert all(node.layer().isValid() and node.layer().crs().isValid() for node in group.children())
    return group.name(), [node.name().lower() for node in group.children() if node.isVisible()]


def sites_in(project):
    return project.layerTreeRoot().children()[0].children()[0].layer()


def by_kind(layer):
    return {feature["kind"]: feature for feature in layer.getFeatures()}


def type_in(layer, kind, **values):
    feature = by_kind(layer)[kind]
    for name, value in values.items():
        assert layer.changeAttributeValue(feature.id(), layer.fields().indexOf(name), value)


def colours(layer):
    settings = QgsMapSettings()
    settings.setLayers([layer])
    settings.setDestinationCrs(layer.crs())
    settings.setExtent(layer.extent().buffered(200))
    settings.setOutputSize(QSize(200, 200))
    settings.setOutputDpi(150)
    settings.setBackgroundColor(QColor("grey"))
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    image = job.renderedImage()
    labels = job.takeLabelingResults().labelsWithinRect(settings.visibleExtent())
    found = {image.pixelColor(x, y).name() for x, y in np.ndindex(200, 200)}
    return found, sorted(label.labelText for label in labels)


def test_a_folder_and_a_choice_come_first_and_are_enough(project, images):
    tool, log = tool_named("sites"), Log()
    assert [d.name() for d in tool.parameterDefinitions()][:2] == ["FOLDER", "LOOK_FOR"]
    assert tool.parameterDefinition("LOOK_FOR").options() == list(TARGETS)
    assert tool.parameterDefinition("RECURRING").defaultValue() == "ignore"
    assert tool_named("detect").parameterDefinition("RECURRING").defaultValue() == "keep"
    outputs = dict.fromkeys(("SITES", "REPORT", "RESULTS"), TEMPORARY)
    found = run_tool("sites", log, load=True, FOLDER=images, **outputs)
    assert found.keys() == outputs.keys()
    assert found["SITES"] == str(Path(found["RESULTS"], "sites.gpkg"))
    assert found["REPORT"] == str(Path(found["RESULTS"], "report.html"))
    assert shown(project) == ("Find sites: harbour", ["sites", "mean backscatter"])
    rise, fall = map(by_kind(sites_in(project)).get, ("lasting rise", "lasting fall"))
    assert (rise["onset"], fall["onset"]) == (QDate(2020, 4, 8), QDate(2020, 5, 2))
    last = [line for line in log.lines if not line.startswith("Results")][-1]
    assert last == "Found 2 sites covering 6.4 ha from 2020-01-03 to 2020-07-01."


def test_with_nothing_found_it_warns_and_still_writes(project, images, tmp_path, monkeypatch):
    heard = []
    monkeypatch.setattr(notices, "listeners", [lambda *notice: heard.extend(notice[2])])
    for suffix in (".gpkg", ".shp", ".geojson", ".fgb", ".geojson", ".fgb"):
        outputs = {"SITES": tmp_path / f"none{suffix}", "REPORT": tmp_path / "none.html"}
        run_tool("sites", FOLDER=images, MIN_AREA=10**5, **outputs)
        assert heard.pop().startswith("No sites were found in 92.2 ha")
        assert not list(SiteLayer.open(str(outputs["SITES"])).sites())
        assert outputs["REPORT"].read_text().startswith("<!DOCTYPE html>")
    assert not list(tmp_path.glob("*.tif"))


@pytest.mark.parametrize("inside", ["", "results"])
def test_the_folder_may_lie_among_the_images_and_move_with_them(project, images, tmp_path, inside):
    folder = Path(images, inside)
    folder.mkdir(exist_ok=True)
    (folder / "mine.txt").write_text("mine")
    for _ in range(2):
        run_tool("sites", log := Log(), FOLDER=images, SITES=TEMPORARY, RESULTS=folder)
        assert "16 dates" in log.text
    names = {"sites.gpkg", "sites.csv", "sites.qlr", "report.html", "backdrop.tif", "mine.txt"}
    assert {path.name for path in folder.iterdir()} >= names | {f"{name}.tif" for name in RASTERS}
    moved = Path(shutil.move(images, tmp_path / "d'été & co"))
    qlr = str(moved / inside / "sites.qlr")
    assert QgsLayerDefinition.loadLayerDefinition(qlr, project, project.layerTreeRoot())[0]
    assert shown(project) == ("Find sites: harbour", ["sites", "mean backscatter"])
    layer = sites_in(project)
    found, labels = colours(layer)
    assert {KIND_COLOURS["lasting rise"], KIND_COLOURS["lasting fall"]} <= found
    assert labels == ["1", "2"]
    assert layer.editorWidgetSetup(layer.fields().indexOf("review")).type() == "ValueMap"
    assert project.mapLayersByName("Date of first change")[0].renderer().type().endswith("color")
    assert SiteLayer.open(layer.source()).record["stack"]["folder"] == str(moved)
    run_tool("sites", load=True, FOLDER=moved, SITES=TEMPORARY, RESULTS=moved / inside)
    assert shown(project)[1] == ["sites", "mean backscatter"]


def test_the_style_shows_decisions_and_the_form_guards_the_measures(project, images):
    run_tool("sites", load=True, FOLDER=images, SITES=TEMPORARY)
    layer = sites_in(project)
    fields, form = layer.fields(), layer.editFormConfig()
    assert [f.name() for n, f in enumerate(fields) if form.readOnly(n)] == ["fid", *MEASURED]
    assert layer.editorWidgetSetup(fields.indexOf("note")).config()["IsMultiline"] is True
    choices = layer.editorWidgetSetup(fields.indexOf("review")).config()["map"]
    assert [value or "" for choice in choices for value in choice.values()] == [
        "",
        "confirmed",
        "rejected",
    ]
    before = colours(layer)[0]
    with edit(layer):
        type_in(layer, "lasting rise", review="Rejected ")
        type_in(layer, "lasting fall", review="confirmed")
    after = colours(layer)[0]
    assert KIND_COLOURS["lasting rise"] in before - after
    assert KIND_COLOURS["lasting fall"] in after
    assert "#009e73" in after - before


def test_a_second_run_renews_the_open_layers_and_keeps_what_was_typed(project, images, tmp_path):
    parameters = {"FOLDER": images, "SITES": TEMPORARY, "RESULTS": tmp_path / "out"}
    run_tool("sites", load=True, EXTENT="600000,600600,4999400,5000000 [EPSG:32633]", **parameters)
    layer, [backdrop] = sites_in(project), project.mapLayersByName("Mean backscatter")
    assert (layer.featureCount(), backdrop.width()) == (1, 30)
    layer.startEditing()
    layer.addAttribute(QgsField("visits", QVariant.Int))
    type_in(layer, "lasting rise", review="rejected", note="A\nbarn", visits=0)
    with pytest.raises(QgsProcessingException, match="has unsaved edits"):
        run_tool("sites", **parameters)
    layer.commitChanges(False)
    for load in (False, True):
        run_tool("sites", log := Log(), load=load, **parameters)
        assert shown(project) == ("Find sites: harbour", ["sites", "mean backscatter"])
        assert (sites_in(project), layer.featureCount(), backdrop.width()) == (layer, 2, 48)
        assert backdrop.renderer().type() == "singlebandgray"
        assert layer.extent().width() == pytest.approx(36 * 20)
        rise = by_kind(layer)["lasting rise"]
        assert (rise["review"], rise["note"], rise["visits"]) == ("rejected", "A\nbarn", 0)
    assert "without the rejected, 1 site covering 2.4 ha." in log.text
    assert "lasting rise" not in (tmp_path / "out" / "sites.csv").read_text()
    assert SiteLayer.open(layer.source()).record["stack"]["extent"] is None


@pytest.mark.parametrize("suffix", [".shp", ".fgb"])
def test_an_open_file_of_another_format_is_renewed_too(project, images, tmp_path, suffix):
    parameters = {"FOLDER": images, "SITES": tmp_path / f"mine{suffix}", "load": True}
    run_tool("sites", LOOK_FOR="construction", **parameters)
    run_tool("sites", **parameters)
    [layer] = project.mapLayers().values()
    assert by_kind(layer).keys() == {"lasting rise", "lasting fall"}


def test_a_run_in_the_background_waits_for_edits_begun_meanwhile(project, images, tmp_path):
    parameters = {"FOLDER": images, "SITES": TEMPORARY, "RESULTS": str(tmp_path / "out")}
    run_tool("sites", load=True, **parameters)
    layer, loop, ended = sites_in(project), QEventLoop(), []

    class Analyst(Log):
        asked = pyqtSignal(int)

        def pushWarning(self, text):
            if "so that the run can end" in text:
                self.asked.emit(1)

    def begin(_):
        if not layer.isEditable() and not ended:
            layer.startEditing()
            type_in(layer, "lasting fall", note="typed meanwhile")
            ended.append("begun")

    log, context = Analyst(), QgsProcessingContext()
    context.setProject(project)
    log.progressChanged.connect(begin, Qt.ConnectionType.QueuedConnection)
    log.asked.connect(lambda _: ended.append(layer.commitChanges()))
    tool = QgsApplication.processingRegistry().createAlgorithmById("sarchange:sites")
    task = QgsProcessingAlgRunnerTask(tool, parameters, context, log)
    task.executed.connect(lambda ok, _: (ended.append(ok), loop.quit()))
    QgsApplication.taskManager().addTask(task)
    loop.exec()
    assert ended == ["begun", True, True]
    assert by_kind(layer)["lasting fall"]["note"] == "typed meanwhile"
    assert "typed meanwhile" in (tmp_path / "out" / "report.html").read_text()
    assert shown(project)[1] == ["sites", "mean backscatter"]


def test_a_failed_run_leaves_the_open_layers_working(project, images, tmp_path, monkeypatch):
    parameters = {"FOLDER": images, "SITES": TEMPORARY, "RESULTS": tmp_path / "out"}
    run_tool("sites", load=True, **parameters)

    def refuse(*_):
        raise PermissionError(13, "in use")

    monkeypatch.setattr(Path, "replace", refuse)
    with pytest.raises(QgsProcessingException, match="in use"):
        run_tool("sites", **parameters)
    assert shown(project)[1] == ["sites", "mean backscatter"]


def test_every_destination_keeps_the_record(project, images, tmp_path):
    layer = run_tool("sites", FOLDER=images, SITES="memory:")["SITES"]
    assert json.loads(layer.customProperty("sarchange/record"))["stack"]["folder"] == images
    run_tool("sitereport", log := Log(), SITES=layer, REPORT=tmp_path / "report.html")
    assert "does not record" not in log.text and "no pictures" not in log.text
    shared = tmp_path / "project.gpkg"
    for name, look_for in (("one", "anything"), ("two", "anything"), ("one", "construction")):
        table = f"ogr:dbname='{shared}' table=\"{name}\" (geom)"
        run_tool("sites", FOLDER=images, LOOK_FOR=look_for, SITES=table)
    layer = QgsVectorLayer(f"{shared}|layername=two")
    with edit(layer):
        layer.addAttribute(QgsField("owner", QVariant.String))
        layer.deleteAttribute(layer.fields().indexOf("band"))
    records = (SiteLayer.open(f"{shared}|layername={name}").record for name in ("one", "two"))
    assert [record["settings"]["look_for"] for record in records] == ["construction", "anything"]


@pytest.mark.parametrize("is_placed", [True, False])
def test_images_in_radar_geometry_or_nowhere(project, tmp_path, is_placed):
    db = speckled((16, 40, 40), looks=10)
    db[8:, 10:20, 20:30] += 12
    stack = write_stack(tmp_path / "radar.tif", db, transform=None, epsg=None)
    if is_placed:
        corners = [(column, row) for column in (0, 40) for row in (0, 40)]
        points = [gdal.GCP(*to_degrees(*place(*at, heading=167)), 0, *at) for at in corners]
        gdal.Open(stack, gdal.GA_Update).SetGCPs(points, spatial_reference(WGS84).ExportToWkt())
    parameters = {"INPUT": [stack], "SITES": TEMPORARY, "RESULTS": tmp_path / "out"}
    run_tool("sites", **parameters)
    qlr = str(tmp_path / "out" / "sites.qlr")
    assert QgsLayerDefinition.loadLayerDefinition(qlr, project, project.layerTreeRoot())[0]
    with edit(layer := sites_in(project)):
        type_in(layer, "lasting rise", review="confirmed")
    run_tool("sites", **parameters)
    [site], [backdrop] = layer.getFeatures(), project.mapLayersByName("Mean backscatter")
    assert site["review"] == "confirmed"
    assert site["hectares"] == pytest.approx(1 if is_placed else 0.01, rel=0.02)
    assert backdrop.crs().isValid() == is_placed
    centre = site.geometry().centroid().asPoint()
    if is_placed:
        centre = QgsCoordinateTransform(layer.crs(), backdrop.crs(), project).transform(centre)
        assert list(centre) == pytest.approx(list(place(25, 15, heading=167)), abs=5)
    assert backdrop.dataProvider().sample(centre, 1)[0] > -7  # the site lies on its bright pixels


def test_under_qgis_process(profile, images, tmp_path):
    folder = tmp_path / "out"
    done = profile.run(
        "sites", FOLDER=images, LOOK_FOR="forest loss", SITES=TEMPORARY, RESULTS=folder
    )
    assert done["results"]["SITES"] == str(folder / "sites.gpkg")
    assert [site.kind for site in SiteLayer.open(done["results"]["SITES"]).sites()] == [
        "lasting fall"
    ]
    assert (folder / "sites.qlr").exists()
