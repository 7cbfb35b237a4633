"""The results folder of the sites tool: what it holds, and under which names."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

from ...io.datasets import is_same_layer
from ...methods.changes import SUMMARIES
from ...methods.detectors.detect import Detect

#: The output names of its rasters.
RASTERS = ("BACKDROP", "CHANGES", *SUMMARIES, *Detect.extras)
#: Its files, by output name.
FILES = {
    "SITES": "sites.gpkg",
    "REPORT": "report.html",
    "TABLE": "sites.csv",
    **{name: f"{name.lower()}.tif" for name in RASTERS},
}
#: Opens the layers again. Only QGIS can write it.
LAYER_FILE = "sites.qlr"
#: The output names of the folder's own sites and report, where the user has asked for others too.
COPIES = {"SITES": "SITES_COPY", "REPORT": "REPORT_COPY"}


def with_folder(outputs: Mapping[str, str]) -> dict[str, str]:
    """`outputs`, paths by name, without the empty ones and with those in the folder RESULTS."""
    files = {name: str(path) for name, path in outputs.items() if path}
    for name, file in FILES.items() if "RESULTS" in files else ():
        path = str(Path(files["RESULTS"], file))
        if name in COPIES and name in files and not is_same_layer(files[name], path):
            name = COPIES[name]
        files.setdefault(name, path)
    return files


def own_layer(files: Mapping[str, str]) -> str:
    """Which of the `files` from `with_folder` is the folder's layer of sites; SITES without one."""
    return COPIES["SITES"] if COPIES["SITES"] in files else "SITES"
