"""The ready-made models, run from the registry as the toolbox runs them."""

import json

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsApplication, QgsProcessingException, QgsVectorLayer, edit
from qgis.PyQt.QtCore import QDate

from sarchange.processing.model import FOLDER
from support.cases import write_boxes
from support.rasters import read, speckled, write_folder
from support.safe import place, to_degrees, write_products
from support.tools import run_tool


@pytest.fixture
def db():
    """A square of 10 by 10 pixels brightens by 12 dB on 2020-04-08."""
    values = speckled((16, 60, 60), looks=10)
    values[8:, 10:20, 20:30] += 12
    return values


def temporary(*names):
    return dict.fromkeys(names, "TEMPORARY_OUTPUT")


@pytest.mark.parametrize("name", [path.stem for path in FOLDER.glob("*.model3")])
def test_every_file_is_a_valid_model_in_the_toolbox(project, name):
    model = QgsApplication.processingRegistry().algorithmById(f"sarchange:{name}")
    assert model.validate() == (True, [])
    assert "Choose it" in model.shortHelpString()
    assert len(model.destinationParameterDefinitions()) > 1
    assert model.create().id() == model.id()


def test_products_to_density(project, tmp_path, db):
    write_products(tmp_path / "products", db)
    outputs = temporary("calibrate:Stack", "detect:Changes", "density:Density")
    run_tool("productstodensity", load=True, FOLDER=tmp_path / "products", **outputs)
    [group] = project.layerTreeRoot().children()
    assert group.name().startswith("Sentinel-1 products to density map")
    layers = [(node.name(), node.isVisible()) for node in group.children()]
    assert layers == [("Density", True), ("Changes", False), ("Stack", False)]
    density = read(group.children()[0].layer().source())
    assert np.median(density[12:18, 22:28]) == 1
    assert np.nanmean(density[30:]) < 0.05
    assert (density % 1 > 0).any()  # the model's own default window, not the tool's


def test_folder_to_polygons(project, tmp_path, db):
    outputs = temporary("detect:Changes", "regions:Polygons")
    run_tool("foldertopolygons", load=True, FOLDER=write_folder(tmp_path, db), **outputs)
    [layer] = project.mapLayersByName("Polygons")
    [region] = layer.getFeatures()
    assert region["after"] == QDate(2020, 4, 8)
    assert region["area_m2"] == pytest.approx(100 * 400, rel=0.05)
    assert region["confidence"] > 0.99
    assert layer.renderer().type() == "categorizedSymbol"
    outputs = temporary("detect:Changes", "regions:Polygons")
    found = run_tool("foldertopolygons", FOLDER=tmp_path, MIN_AREA=50_000, **outputs)
    assert QgsVectorLayer(found["regions:Polygons"]).featureCount() == 0


def test_changes_per_parcel(project, tmp_path, db):
    def parcel(name, left, right):  # `place` counts pixels of 10 m, and ours have 20
        corners = ((left, 10), (right, 10), (right, 20), (left, 20), (left, 10))
        ring = [to_degrees(*place(2 * column, 2 * row)).tolist() for column, row in corners]
        shape = {"type": "Polygon", "coordinates": [ring]}
        return {"type": "Feature", "properties": {"name": name}, "geometry": shape}

    features = [parcel("built", 20, 30), parcel("half", 25, 35), parcel("unchanged", 40, 50)]
    parcels = tmp_path / "parcels.geojson"
    parcels.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    outputs = {"summary:Summary": tmp_path / "summary.gpkg", **temporary("detect:Changes")}
    folder = write_folder(tmp_path / "images", db)
    run_tool("changesperparcel", FOLDER=folder, PARCELS=parcels, FALSE_ALARM=1e-6, **outputs)
    built, half, unchanged = QgsVectorLayer(str(tmp_path / "summary.gpkg")).getFeatures()
    assert [found["changed_count"] for found in (built, half, unchanged)] == [100] * 3
    shares = [found["changed_mean"] for found in (built, half, unchanged)]
    assert shares == pytest.approx([1, 0.5, 0], abs=0.03)
    assert built["change_date"] == half["change_date"] == QDate(2020, 4, 8)
    assert half["step_median"] == pytest.approx(12, abs=0.5)
    assert not unchanged["change_date"]


def test_hectares_of_sites_per_parcel(project, tmp_path, db):
    db[10:, 40:46, 30:40] -= 12
    boxes = [(0, 0, 13), (1, 13, 50), (2, 50, 60)]
    parcels = str(tmp_path / "degrees.gpkg")
    gdal.VectorTranslate(parcels, write_boxes(tmp_path / "utm.gpkg", boxes), dstSRS="EPSG:4326")
    inputs = {"FOLDER": write_folder(tmp_path / "images", db), "PARCELS": parcels}

    def summary(**choice):
        outputs = {**temporary("sites:Sites", "summary:Summary"), "sites:Results": tmp_path / "out"}
        run_tool("sitesperparcel", load=True, **inputs, **outputs, **choice)
        [layer] = project.mapLayersByName("Summary")
        assert layer.fields().names()[-4:] == ["changed", "site_count", "site_ha", "site_first"]
        rows = sorted(feature.attributes()[-4:] for feature in layer.getFeatures())
        project.removeMapLayer(layer)
        [group] = project.layerTreeRoot().children()
        sites, backdrop = (node.layer() for node in group.children() if node.isVisible())
        assert (sites.source(), backdrop.name()) == (
            f"{tmp_path}/out/sites.gpkg",
            "Mean backscatter",
        )
        return sites, [[count, round(area, 2), day or None] for _, count, area, day in rows]

    april, may, nothing = QDate(2020, 4, 8), QDate(2020, 5, 2), [0, 0, None]
    assert summary(LOOK_FOR="construction")[1] == [[1, 1.2, april], [1, 2.8, april], nothing]
    sites, rows = summary()
    assert rows == [[1, 1.2, april], [2, 5.2, april], nothing]
    [rise] = sites.getFeatures("kind = 'lasting rise'")
    with edit(sites):
        sites.changeAttributeValue(rise.id(), sites.fields().indexOf("review"), "rejected")
    assert summary()[1] == [nothing, [1, 2.4, may], nothing]
    clash = {"sites:Results": tmp_path / "out", "summary:Summary": sites.source()}
    with pytest.raises(QgsProcessingException, match="Two outputs"):
        run_tool("sitesperparcel", **inputs, **temporary("sites:Sites"), **clash)
