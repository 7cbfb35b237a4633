"""Layers of sites that no search made, and reading a report without our own code."""

import base64
import csv
import re
from html.parser import HTMLParser
from xml.etree.ElementTree import TreeBuilder

import numpy as np
from osgeo import gdal, ogr

from sarchange.core.workflows.sites.layer import Site, write_sites

from .rasters import TRANSFORM, dates, speckled, write, write_folder

DAYS = dates(20)
UTM = "EPSG:32633"


def polygon(*corners):
    ring = ",".join(f"{x} {y}" for x, y in (*corners, corners[0]))
    return bytes(ogr.CreateGeometryFromWkt(f"MULTIPOLYGON((({ring})))").ExportToIsoWkb())


def box(row, column, height, width, transform=TRANSFORM):
    corners = ((0, 0), (width, 0), (width, height), (0, height))
    return polygon(*(gdal.ApplyGeoTransform(transform, column + x, row + y) for x, y in corners))


def site(rank, outline, **changed):
    values = {"before": DAYS[9], "onset": DAYS[10], "until": None, "kind": "lasting fall"}
    values.update(hectares=4.0, step_db=-6.0, band="VV", confidence=0.99)
    return Site(outline, rank, **{**values, **changed})


def write_layer(path, sites, crs=UTM, images=None, **more):
    """With a record if there are `images`, a folder or a file."""
    record = {}
    if images:
        stack = {"inputs": [images]} if images.endswith(".tif") else {"folder": images}
        record = {"stack": stack, "dates": DAYS, "polarisations": ["VV"], "hectares": 256.0}
        record["rasters"] = {"BACKDROP": "backdrop.tif"}
        record["settings"] = {"look_for": "flood", "min_area": 2400.0, "remove_common": True}
    path.parent.mkdir(parents=True, exist_ok=True)
    write_sites(path, map(vars, sites), crs, {**record, **more})
    return str(path)


def write_results(folder, **more):
    """A lasting fall, a temporary rise and a rejected site, with their images and backdrop."""
    db = speckled((len(DAYS), 80, 80))
    db[10:, 10:20, 10:20] -= 6
    db[5:8, 50:60, 40:55] += 8
    images = write_folder(folder / "images", db)
    write(folder / "results" / "backdrop.tif", db.mean(0))
    brief = {"before": DAYS[4], "onset": DAYS[5], "until": DAYS[8], "kind": "temporary rise"}
    sites = [
        site(1, box(10, 10, 10, 10), review="confirmed", note="Vu sur place, forêt"),
        site(2, box(30, 60, 10, 10), review="rejected", kind="unsettled", note="a lorry park"),
        site(3, box(50, 40, 10, 15), hectares=6.0, step_db=8.0, **brief),
    ]
    return write_layer(folder / "results" / "sites.gpkg", sites, images=images, **more)


class _Parser(HTMLParser):
    def __init__(self):
        super().__init__()
        self.tree = TreeBuilder()

    def handle_starttag(self, tag, attributes):
        if tag != "meta":
            self.tree.start(tag, dict(attributes))

    def handle_endtag(self, tag):
        assert self.tree.end(tag).tag == tag

    def handle_data(self, data):
        self.tree.data(data)


def read_page(path):
    """The body, as a tree of elements."""
    parser = _Parser()
    parser.feed(path.read_text("utf-8"))
    return parser.tree.close().find("body")


def read_rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def of_class(parent, name):
    return [one for one in parent.iter() if name in one.get("class", "").split()]


def words(element):
    return re.sub(r"\s+", " ", " ".join(element.itertext())).strip()


def pixels(image):
    """(4, rows, columns): the RGBA of an SVG image."""
    gdal.FileFromMemBuffer("/vsimem/report.png", base64.b64decode(image.get("href").split(",")[1]))
    rgba = gdal.Translate("", "/vsimem/report.png", format="MEM", rgbExpand="rgba").ReadAsArray()
    gdal.Unlink("/vsimem/report.png")
    return rgba.astype(np.float64)
