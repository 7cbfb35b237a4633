"""One small run of every tool, with a file for each of its inputs and all of its outputs."""

from pathlib import Path

import numpy as np
from osgeo import ogr, osr
from qgis.core import QgsApplication

from .rasters import TRANSFORM, dates, speckled, write, write_folder, write_stack
from .safe import place, to_degrees, write_products
from .site_reports import write_results
from .tools import run_tool

SUFFIXES = {
    "REPORT": ".html",
    "MEASURES": ".csv",
    "CURVES": ".csv",
    "TABLE": ".csv",
    "BASELINES": ".csv",
    "assess OUTPUT": ".html",
    "cube OUTPUT": ".nc",
}


def tool_named(name):
    return QgsApplication.processingRegistry().algorithmById(f"sarchange:{name}")


def write_boxes(path, boxes, layer=None):
    """Polygons (changed, top row, bottom row) across the rasters, as a new layer of the file."""
    driver = ogr.GetDriverByName({".gpkg": "GPKG", ".shp": "ESRI Shapefile"}[path.suffix])
    dataset = ogr.Open(str(path), 1) if path.exists() else driver.CreateDataSource(str(path))
    reference = osr.SpatialReference()
    reference.ImportFromEPSG(32633)
    table = dataset.CreateLayer(layer or path.stem, reference, ogr.wkbPolygon)
    table.CreateField(ogr.FieldDefn("changed", ogr.OFTInteger))
    west, east = TRANSFORM[0], TRANSFORM[0] + 800
    for changed, *rows in boxes:
        north, south = (TRANSFORM[3] - 20 * row for row in rows)
        ring = f"{west} {north},{east} {north},{east} {south},{west} {south},{west} {north}"
        feature = ogr.Feature(table.GetLayerDefn())
        feature.SetGeometry(ogr.CreateGeometryFromWkt(f"POLYGON(({ring}))"))
        feature["changed"] = changed
        table.CreateFeature(feature)
    return str(path)


def write_inputs(folder):
    """{tool: [inputs, ...]}: several runs where a tool has inputs that exclude each other."""
    db = speckled((14, 40, 40))
    db[8:, :10] += 12
    images, stack = write_folder(folder / "images", db), write_stack(folder / "stack.tif", db)
    table = folder / "dates.csv"
    table.write_text("file,date\n" + "".join(f"s1_{d:%Y%m%d}_VV.tif,{d}\n" for d in dates(14)))
    stable = write_boxes(folder / "stable.shp", [(0, 15, 40)])
    samples = write_boxes(folder / "samples.gpkg", [(1, 0, 8), (0, 15, 40)])
    points = folder / "points.csv"
    points.write_text("x,y,date\n600010,4999990,2020-04-08\n600410,4999590,\n")

    def made(tool, outputs, **parameters):
        paths = {name: folder / f"{tool}_{name}{SUFFIXES.get(name, '.tif')}" for name in outputs}
        return run_tool(tool, **parameters, **paths)

    found = made("detect", ("CHANGES", "FIRST", "CONFIDENCE"), INPUT=[stack])
    tested = made("transitions", ("CHANGES", "F_VALUE", "DATE_VARIANCE", "P_VALUE"), INPUT=[stack])
    city = made("simulate", ("OUTPUT", "BASELINES"), SCENE="complex", SIZE=32, LENGTH=20)
    plain = {"transform": None, "epsg": None}
    rows, columns = np.indices((40, 40)) + 0.5
    located = {
        name: write(folder / f"{name}.tif", values, **plain)
        for name, values in zip(("LONGITUDE", "LATITUDE"), to_degrees(*place(columns, rows)))
    }
    before, *_, after = sorted(map(str, Path(images).iterdir()))
    extent = write_boxes(folder / "extent.shp", [(0, 0, 40)])
    stacks = [{"FOLDER": images, "DATES": str(table)}, {"INPUT": [stack], "EXTENT": extent}]
    with_stable = [{**stacks[0], "STABLE": stable}, stacks[1]]
    quick = {"HEIGHT_RANGE": 30, "VELOCITY_RANGE": 5}
    result = {"RESULT": found["CHANGES"], "SCORE": found["CONFIDENCE"]}
    layers = {name: tested[name] for name in ("F_VALUE", "DATE_VARIANCE", "P_VALUE")}
    return {
        **dict.fromkeys(("buildstack", "cube", "despeckle", "overview"), stacks),
        **dict.fromkeys(("anova", "cusum", "differencing", "omnibus", "pelt"), stacks),
        **dict.fromkeys(("stepmodels", "transitions"), stacks),
        **dict.fromkeys(("detect", "normalise", "sites"), with_stable),
        "assess": [
            {**result, "TRUTH": tested["CHANGES"]},
            {**result, "REFERENCE": samples},
            {**result, "TABLE": str(points)},
        ],
        "calibrate": [{"FOLDER": write_products(folder / "products", db[:3])}],
        "classify": [{**layers, "SAMPLES": samples, "STABLE": stable}],
        "density": [{"CHANGES": found["CHANGES"]}, {"CHANGES": found["FIRST"]}],
        "geocode": [{"INPUT": [write_stack(folder / "radar.tif", db, **plain)], **located}],
        "pair": [{"BEFORE": before, "AFTER": after}],
        "regions": [{"CHANGES": found["CHANGES"], "CONFIDENCE": found["CONFIDENCE"]}],
        "scatterers": [{"INPUT": [city["OUTPUT"]], "BASELINES": city["BASELINES"], **quick}],
        "simulate": [{"SCENE": "complex", "SIZE": 32, "LENGTH": 8}],
        "sitereport": [{"SITES": write_results(folder / "found")}],
    }


def outputs_in(folder, tool, vectors=".gpkg"):
    """A path for each output of the tool."""
    paths = {}
    for definition in tool_named(tool).destinationParameterDefinitions():
        name, usual = definition.name(), ".tif"
        usual = vectors if definition.type() == "vectorDestination" else usual
        suffix = SUFFIXES.get(f"{tool} {name}", SUFFIXES.get(name, usual))
        is_folder = definition.type() == "folderDestination"
        paths[name] = folder if is_folder else folder / f"{name.lower()}{suffix}"
    return paths


def contents(*folders):
    """Every file and folder in them, hidden ones too."""
    paths = (path for folder in folders for path in folder.rglob("*"))
    return {path: path.is_file() and path.read_bytes() for path in paths}
