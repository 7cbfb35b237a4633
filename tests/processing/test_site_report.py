"""Report on sites, with layers as QGIS holds them."""

import pytest
from qgis.core import (
    QgsFeatureRequest,
    QgsProcessingException,
    QgsVectorFileWriter,
    QgsVectorLayer,
)

from sarchange.core.workflows.sites.report.page import LABELS
from support.cases import tool_named, write_boxes
from support.site_reports import of_class, read_page, read_rows, words, write_results
from support.tools import Log, run_tool


@pytest.fixture
def sites(project, tmp_path):
    return project.addMapLayer(QgsVectorLayer(write_results(tmp_path), "Sites"))


def report(layer, folder):
    html, table, log = folder / "report.html", folder / "sites.csv", Log()
    run_tool("sitereport", log, SITES=layer, REPORT=html, TABLE=table)
    return read_page(html), read_rows(table), log.text


def test_a_layer_of_the_project_is_reported_with_its_images(sites, tmp_path):
    page, rows, log = report(sites, tmp_path)
    assert len(of_class(page, "chip")) == 4 and len(rows) == 2
    assert "2 sites covering 10.00 hectares" in log


@pytest.mark.parametrize("suffix", ["memory", ".shp", ".geojson", ".sqlite", ".gml", ".tab"])
def test_a_copy_in_any_format_gives_the_same_table(project, sites, tmp_path, suffix):
    _, expected, _ = report(sites, tmp_path)
    copy = sites.materialize(QgsFeatureRequest())
    if suffix != "memory":
        options = QgsVectorFileWriter.SaveVectorOptions()
        options.driverName = QgsVectorFileWriter.driverForExtension(suffix)
        options.fileEncoding, copy = "UTF-8", str(tmp_path / f"copy{suffix}")
        QgsVectorFileWriter.writeAsVectorFormatV3(sites, copy, project.transformContext(), options)
    page, rows, log = report(copy, tmp_path)
    for row, original in zip(rows, expected):  # MapInfo rounds coordinates
        for name in ("latitude", "longitude"):
            assert float(row.pop(name)) == pytest.approx(float(original.pop(name)), abs=1e-5)
    assert rows == expected
    assert of_class(page, "map") and "does not record" in log


def test_a_filter_and_unsaved_edits_count_and_keep_the_images(sites, tmp_path):
    sites.setSubsetString("site > 1")
    page, rows, _ = report(sites, tmp_path)
    assert [row["site"] for row in rows] == ["3"] and len(of_class(page, "chip")) == 2
    sites.setSubsetString("")
    sites.startEditing()
    sites.changeAttributeValue(3, sites.fields().indexOf("review"), "rejected")
    page, rows, _ = report(sites, tmp_path)
    sites.rollBack()
    assert [row["site"] for row in rows] == ["1"] and "2 rejected" in words(page)


@pytest.mark.parametrize("suffix", [".gpkg", ".shp"])
@pytest.mark.parametrize("boxes", [[], [(0, 0, 5)]])
def test_another_layer_is_refused(project, tmp_path, suffix, boxes):
    with pytest.raises(QgsProcessingException, match="choose the Sites output of Find sites"):
        report(write_boxes(tmp_path / f"parcels{suffix}", boxes), tmp_path)
    assert not (tmp_path / "report.html").exists()


def test_the_dialog_starts_with_the_sites(project, sites, tmp_path):
    project.addMapLayer(QgsVectorLayer(write_boxes(tmp_path / "a.shp", [(0, 0, 5)]), "Parcels"))
    assert tool_named("sitereport").preselected() == {"SITES": sites.id()}


def test_it_follows_find_sites_and_names_its_settings_by_their_labels(project):
    finder = tool_named("sites")
    assert finder.group() == tool_named("sitereport").group()
    assert finder.displayName() < tool_named("sitereport").displayName()
    assert {n: finder.parameterDefinition(n.upper()).description() for n in LABELS} == LABELS
