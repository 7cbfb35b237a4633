"""Following a layer back to the images, and the change layer, that it was made from.

Our rasters and sites say so in their record. A file of regions has no record, so its outlines are
compared with each change layer nearby. What cannot be found raises `MissingInput`, and the user's
answer comes back in `SearchHints`.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from osgeo import gdal

from ..base.dates import date_in
from ..base.errors import UserError
from ..base.run import Run
from ..io.datasets import split_layer
from ..io.gdal_calls import checked, gdal_name
from ..io.grid import Extent
from ..io.provenance import STACK, kind_of, record_of
from ..io.raster import Raster
from ..io.vectors import DRIVERS, Features
from ..stack.request import StackRequest
from ..workflows.change_layers import (
    ChangeLayer,
    changes_behind,
    leads_to_changes,
    rasters_near,
    relocated,
    relocated_images,
)
from ..workflows.sites.layer import SiteLayer

#: What a layer may have lost track of. Projects store these words with the user's answers.
CHANGES, IMAGES = "changes", "images"
#: A raster with more bands than this is a stack even without dates: an image of one date has at
#: most a band for each of the four polarisations.
MAX_IMAGE_BANDS = 4
#: How many of a file's regions are compared with a change layer. A judgement: each costs a read.
MAX_SAMPLED_REGIONS = 60
#: Regions of this many pixels or more are not compared. A judgement, to keep each read small.
MAX_REGION_PIXELS = 250_000
#: The mean intersection over union below which a layer is not the source of the regions. A
#: judgement: regions that were joined across dates fall short of 1 even with their true source.
MIN_AGREEMENT = 0.4
#: What the records of sites, their backdrop and their change layer have in common.
_RUN = ("stack", "dates", "polarisations")


class MissingInput(UserError):
    """A layer's images or change layer cannot be found, so the user has to locate them.

    Attributes:
        what: `CHANGES` or `IMAGES`.
    """

    def __init__(self, what: str, message: str) -> None:
        super().__init__(message)
        self.what = what


@dataclass(frozen=True)
class SearchHints:
    """Where to look besides the places that a layer names.

    Attributes:
        rasters: Files that may be the change layer, such as the project's rasters.
        located: The paths that the user gave, by `MissingInput.what`. They override the search.
        sites: If the layer holds sites but is no file of ours: the record of their run, which is
            empty if that is unknown.
    """

    rasters: Sequence[str] = ()
    located: Mapping[str, Sequence[str]] = field(default_factory=dict)
    sites: Mapping[str, Any] | None = None


@dataclass(frozen=True)
class Origin:
    """What a layer was made from.

    Attributes:
        request: How to open the images.
        changes: The stored changes; None for images, and for results that have no change layer.
        is_result: Whether a run named the images, so that the user can be asked where they are.
    """

    request: StackRequest
    changes: ChangeLayer | None = None
    is_result: bool = False


def trace(path: str, hints: SearchHints, run: Run) -> Origin:
    """Find the images and the change layer behind a layer.

    Args:
        path: A folder of images, one image, a stack, any of our rasters, sites or regions.
        hints: Where else to look.
        run: For cancelling.

    Raises:
        MissingInput: The images or the change layer are not where the layer says.
        UserError: The file cannot be read.
    """
    is_vector = Path(split_layer(path)[0]).suffix.lower() in DRIVERS
    if (record := (is_vector and _sites_record(path)) or hints.sites) is not None:
        return _behind_sites(split_layer(path)[0], record, hints, run)
    if Path(path).is_dir():
        return Origin(StackRequest(folder=path))
    changes: ChangeLayer | None = None
    if is_vector:
        changes = _require_changes(path, None, hints, run)
        return Origin(_images_of(changes.raster.path, changes.record, hints), changes)
    raster = Raster.open(path)
    kind, record = kind_of(raster.metadata), record_of(raster.metadata, path)
    if kind == "backdrop":
        return _behind_sites(path, record, hints, run)
    if kind in ("", "changes"):
        try:
            changes = ChangeLayer.of(raster, run)  # a clip may have lost our metadata
        except UserError:
            if kind:
                raise
    if not changes and kind in ("", STACK):
        return Origin(_stack_around(raster))
    if record.get("tool") == "classify":  # made from a detector's layers
        layer = relocated(min(record["inputs"].values()), path)
        if layer not in ("", path):
            return trace(layer, hints, run)
    if not changes and leads_to_changes(raster):
        changes = _require_changes(path, raster, hints, run)
    return Origin(_images_of(path, changes.record if changes else record, hints), changes)


def _sites_record(path: str) -> Mapping[str, Any]:
    """Empty if the file holds no sites, or its format keeps no record."""
    with suppress(UserError):
        return SiteLayer.open(path).record
    return {}


def _behind_sites(path: str, record: Mapping[str, Any], hints: SearchHints, run: Run) -> Origin:
    """The origin of sites or of their backdrop, which are of use without a change layer too."""
    request, changes = _images_of(path, record, hints), None
    for raster in rasters_near(path, "changes", hints.rasters, run) if record else ():
        own = record_of(raster.metadata, raster.path)
        if own.get("tool") == "detect" and all(own.get(key) == record.get(key) for key in _RUN):
            with suppress(UserError):
                changes = ChangeLayer.of(raster, run)
                break
    return Origin(request, changes, is_result=True)


def _stack_around(raster: Raster) -> StackRequest:
    """The raster itself if it is a stack, or its folder if it is an image of one date."""
    dates = {date_in(band.description) for band in raster.bands} - {None}
    is_image = len(dates) <= 1 and 0 < len(raster.bands) <= MAX_IMAGE_BANDS
    if is_image and Path(raster.path).is_file():
        return StackRequest(folder=str(Path(raster.path).parent))
    return StackRequest(inputs=(raster.path,))


def _images_of(path: str, record: Mapping[str, Any], hints: SearchHints) -> StackRequest:
    """The request in the record of the result at `path`, with the paths that hold today."""
    request = StackRequest.from_record(record.get("stack", {}))
    if given := hints.located.get(IMAGES):
        if Path(given[0]).is_dir():
            return replace(request, folder=given[0], inputs=())
        return replace(request, folder="", inputs=tuple(given))
    if not (request.folder or request.inputs):
        raise MissingInput(
            IMAGES, f"'{path}' does not say which images it was made from; locate them."
        )
    try:
        return relocated_images(request, path)
    except UserError as error:
        raise MissingInput(IMAGES, str(error)) from None


def _require_changes(path: str, result: Raster | None, hints: SearchHints, run: Run) -> ChangeLayer:
    """The change layer that the user located, or else the one found. No `result` means regions."""
    if CHANGES in hints.located:
        return ChangeLayer.open(hints.located[CHANGES][0], run)
    if result is None:
        found = _source_of_regions(path, hints.rasters, run)
    else:
        found = changes_behind(result, hints.rasters, run)
    if found is None:
        raise MissingInput(CHANGES, f"The Changes layer behind '{path}' was not found; locate it.")
    return found


def _source_of_regions(path: str, elsewhere: Sequence[str], run: Run) -> ChangeLayer | None:
    """The layer whose changes have just these outlines, or the only one that comes close."""
    candidates = []
    for raster in rasters_near(split_layer(path)[0], "changes", elsewhere, run):
        with suppress(UserError):
            candidates.append(ChangeLayer.of(raster, run))
    regions, close = list(_sample_regions(path)), []
    for layer in candidates if regions else ():
        run.check()
        agreement = np.mean([_agreement(region, layer) for region in regions])
        if agreement == 1:
            return layer
        if agreement >= MIN_AGREEMENT:
            close.append(layer)
    return close[0] if len(close) == 1 else None


class _Region(NamedTuple):
    shape: Features  # one polygon, with its attributes
    box: Extent


def _sample_regions(path: str) -> Iterator[_Region]:
    """Regions at even intervals through the file."""
    with checked(f"Cannot read '{path}'", "choose the output of Change regions"):
        file, name = split_layer(path)
        dataset = gdal.OpenEx(gdal_name(file), gdal.OF_VECTOR | gdal.OF_VERBOSE_ERROR)
        layer = dataset.GetLayer(name or 0) if dataset else None
        if layer is None:
            raise RuntimeError("no vector layer")
        crs = layer.GetSpatialRef().ExportToWkt() if layer.GetSpatialRef() else ""
        for feature in islice(layer, 0, None, layer.GetFeatureCount() // MAX_SAMPLED_REGIONS + 1):
            values, geometry = feature.items(), feature.GetGeometryRef()
            is_change = geometry and values.get("step_db")
            if is_change and (values.get("pixels") or 0) < MAX_REGION_PIXELS:
                west, east, south, north = geometry.GetEnvelope()
                shape = Features(path, [bytes(geometry.ExportToIsoWkb())], [values], crs)
                yield _Region(shape, Extent(west, south, east, north, crs))


def _agreement(region: _Region, layer: ChangeLayer) -> float:
    """Intersection over union of a region and the changes of its date and sign in or beside it."""
    [values] = region.shape.attributes
    day, box = date_in(str(values.get("after"))), layer.grid.covering(region.box)
    window = box and box.grown(1).overlap(layer.grid.window)
    if not window or day is None or day not in layer.dates:
        return 0
    inside = region.shape.rasterise(layer.grid.cropped(window)) == 0
    changed = layer.read(window, [layer.dates.index(day)])[0] * values["step_db"] > 0
    wide = np.pad(inside, 1)
    beside = wide[:-2, 1:-1] | wide[2:, 1:-1] | wide[1:-1, :-2] | wide[1:-1, 2:]
    return float((inside & changed).sum() / max((inside | (changed & beside)).sum(), 1))
