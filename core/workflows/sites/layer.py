"""The layer of sites: its fields, and writing and reading it."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import date
from itertools import count, takewhile
from math import inf, isfinite, nan
from operator import eq
from pathlib import Path, PureWindowsPath
from typing import Any, Callable

import numpy as np
from osgeo import gdal, ogr, osr

from ...base.dates import date_in
from ...base.errors import UserError, readable
from ...io.crs import WGS84, spatial_reference, transformed
from ...io.datasets import split_layer, tags_file
from ...io.gdal_calls import checked, gdal_name, quiet
from ...io.provenance import record_of, stamp
from ...io.vectors import (
    DRIVERS,
    MULTIPOLYGONS,
    LongText,
    fields_of,
    tags_of,
    value_of,
    writing_features,
)
from ...methods.sites import targets
from .ground import HECTARE

#: The analyst's decisions, as the `review` field holds them. It is empty until there is one.
CONFIRMED, REJECTED = "confirmed", "rejected"
#: The attributes of a site, and their types.
FIELDS = {
    "site": int,
    "before": date,
    "onset": date,
    "until": date,
    "kind": str,
    "hectares": float,
    "step_db": float,
    "band": str,
    "confidence": float,
    "review": str,
    "note": str,
}
#: Those that the analyst fills in, and those that a run does.
TYPED = ("review", "note")
MEASURED = tuple(name for name in FIELDS if name not in TYPED)
#: On the map and in the report: rises warm and falls blue. From Okabe and Ito's palette, whose
#: colours stay apart with each common kind of colour blindness.
KIND_COLOURS = {
    targets.LASTING_RISE: "#d55e00",
    targets.LASTING_FALL: "#0072b2",
    targets.TEMPORARY_RISE: "#e69f00",
    targets.TEMPORARY_FALL: "#56b4e9",
    targets.UNSETTLED: "#cc79a7",
}
#: An outline whose area differs from its hectares by more than this share has been edited. A
#: judgement: well above what two ways of measuring differ by.
REDRAWN = 0.02
#: Decimals of the hectares. A judgement: a square metre.
AREA_DECIMALS = 4


@dataclass(frozen=True)
class Site:
    """A patch of ground on which one thing happened.

    Attributes:
        outline: A WKB multipolygon.
        site: Its rank; 1 for the one to look at first.
        before: The last image of the old state.
        onset: The first image of the new state.
        until: The first image that is back to normal; None while it lasts.
        kind: One of `methods.sites.targets.KINDS`.
        hectares: Its area on the ground.
        step_db: Positive if brighter. If unsettled: how much more it jumps from image to image.
        band: The polarisation of that step; empty if the images do not name it.
        confidence: From 0 to 1: one minus the chance of such a site on unchanged ground.
        review: Empty, CONFIRMED or REJECTED.
        note: The analyst's own text.
    """

    outline: bytes
    site: int
    before: date
    onset: date
    until: date | None
    kind: str
    hectares: float
    step_db: float
    band: str
    confidence: float
    review: str = ""
    note: str = ""


@dataclass(frozen=True)
class SiteLayer:
    """A file of sites, closed.

    Attributes:
        source: Its path, or `file.gpkg|layername=name`.
        crs: WKT; empty for none.
        record: What its run stored; empty if the file has lost that. "settings" are the fields of
            the `Search`; "stack", "dates" and "polarisations" are from `Stack.record`, with the
            images' new paths if they have moved with this file; "warnings" are those of the run;
            "hectares" is the ground that was tested; "stretch" is the dB from black to white; and
            "rasters" has the paths of the run's layers by output name, relative to this file's
            folder, which was "folder" at the time.
    """

    source: str
    crs: str
    record: Mapping[str, Any]

    @classmethod
    def open(cls, source: str) -> SiteLayer:
        """Describe the layer at `source`; a UserError if it does not hold sites."""
        with _opened(source) as layer:
            crs, record = crs_of(layer), record_in(layer, source)
            first = None if record else next(map(_identity, layer), None)
        if first:
            record = _record_of_original(first, file_of(source).parent)
        return cls(source, crs, _with_moved_images(record, file_of(source).parent))

    def sites(self) -> Iterator[Site]:
        """Read its sites one by one, in the order of the file, as the analyst has left them.

        A feature without a polygon or an onset is no site. One that was split or redrawn has the
        hectares of its new outline, and one without a rank comes after the others.
        """
        with _opened(self.source) as layer:
            fields, measure = numbered_fields(layer), None
            ranks = _further_ranks(self.source)
            for feature in layer:
                outline, values = outline_of(feature), measured_of(feature, fields)
                if outline is None or values["onset"] is None:
                    continue
                measure = measure or _hectares_near(outline, self.crs)
                hectares, stored = measure(outline), values["hectares"] or 0
                if abs(hectares - stored) > REDRAWN * stored + 10**-AREA_DECIMALS:
                    values["hectares"] = round(hectares, AREA_DECIMALS)
                review, note = (
                    str(value_of(feature, *fields[name]) or "") if name in fields else ""
                    for name in TYPED
                )
                yield Site(
                    bytes(outline.ExportToIsoWkb()),
                    values["site"] or next(ranks),
                    values["before"] or values["onset"],
                    values["onset"],
                    values["until"],
                    _kind(values),
                    values["hectares"] or 0.0,
                    values["step_db"] or 0.0,
                    values["band"] or "",
                    values["confidence"] or 0.0,
                    decision_in(review),
                    note,
                )


def write_sites(
    path: Path,
    rows: Iterable[Mapping[str, Any]],
    crs: str,
    record: Mapping[str, Any],
    added: Mapping[str, type] | None = None,
) -> None:
    """Write a layer of sites.

    Args:
        path: From `staged`.
        rows: By rank, each site's values by the names of `Site` and of the added fields.
        crs: Of their outlines.
        record: As in `SiteLayer`.
        added: The type of each field that is not one of ours.
    """
    fields = {**FIELDS, "note": LongText, **(added or {})}
    blank = dict.fromkeys(fields)
    with writing_features(path, MULTIPOLYGONS, fields, crs, stamp("sites", record)) as add:
        for row in rows:
            outline = ogr.CreateGeometryFromWkb(row["outline"]) if row["outline"] else None
            add(outline, {**blank, **row})


def decision_in(text: str) -> str:
    """CONFIRMED or REJECTED if that is what `text` says, in any case; else empty."""
    word = text.strip().lower()
    return word if word in (CONFIRMED, REJECTED) else ""


def file_of(source: str) -> Path:
    """The file of a layer, without what QGIS may have added after a bar."""
    file = split_layer(source)[0]
    return Path(file if os.path.exists(file) else file.partition("|")[0])  # noqa: PTH110


def open_vectors(source: str, update: bool = False) -> Any:
    """GDAL's dataset of the layer at `source`, to read or to `update`. Call it inside `checked`."""
    file = file_of(source)
    # GeoJSON's reader would take a note that looks like a date for one.
    options = ["DATE_AS_STRING=YES"] * (DRIVERS.get(file.suffix.lower()) == "GeoJSON")
    flags = gdal.OF_VECTOR | gdal.OF_VERBOSE_ERROR | gdal.OF_UPDATE * update
    dataset = gdal.OpenEx(gdal_name(file), flags, [], options)
    if dataset is None:
        raise RuntimeError("not a vector file")
    return dataset


def layers_called(dataset: Any, name: str) -> Iterator[Any]:
    """The layers of GDAL's `dataset` with this `name`, in any case; all if that is empty."""
    layers = map(dataset.GetLayer, range(dataset.GetLayerCount()))
    return (layer for layer in layers if name.lower() in ("", layer.GetName().lower()))


def holds_sites(layer: Any) -> bool:
    """Whether an OGR `layer` has the fields that tell sites. An empty GeoJSON file has none."""
    fields = numbered_fields(layer)
    return fields.keys() >= {"site", "onset", "kind"} or not (fields or layer.GetFeatureCount())


def numbered_fields(layer: Any) -> dict[str, tuple[int, type]]:
    """The number and the type of each field of an OGR `layer`. Ours are named in lower case."""
    return {
        name.lower() if name.lower() in FIELDS else name: (number, kind)
        for number, (name, kind) in enumerate(fields_of(layer).items())
    }


def crs_of(layer: Any) -> str:
    """The WKT of an OGR `layer`; empty for none, which a GeoPackage calls undefined."""
    reference = layer.GetSpatialRef()
    is_known = reference and not (reference.GetName() or "").lower().startswith("undefined")
    return reference.ExportToWkt() if is_known else ""


def record_in(layer: Any, source: str) -> dict[str, Any]:
    """The record of the OGR `layer` that was opened from `source`, as it is stored."""
    return record_of(tags_of(layer, file_of(source)), source)


def measured_of(feature: Any, fields: Mapping[str, tuple[int, type]]) -> dict[str, Any]:
    """The MEASURED values of an OGR `feature` with these `numbered_fields`; None where missing."""
    values: dict[str, Any] = dict.fromkeys(MEASURED)
    for name in filter(fields.__contains__, MEASURED):
        if text := feature.GetFieldAsString(fields[name][0]):
            with suppress(ValueError, OverflowError):
                if FIELDS[name] is date:
                    values[name] = date_in(text)
                elif FIELDS[name] is str:
                    values[name] = readable(text)
                elif isfinite(number := float(text)):
                    values[name] = FIELDS[name](number)
    return values


def outline_of(feature: Any) -> Any:
    """An OGR `feature`'s geometry as a flat multipolygon without curves; None if it is not one."""
    shape = feature.GetGeometryRef()
    if shape is None or shape.IsEmpty():
        return None
    if shape.GetGeometryType() != MULTIPOLYGONS:
        shape = ogr.ForceToMultiPolygon(shape.GetLinearGeometry())
        shape.FlattenTo2D()
    return shape.Clone() if shape.GetGeometryType() == MULTIPOLYGONS else None


@contextmanager
def _opened(source: str) -> Iterator[Any]:
    with checked(f"Cannot read '{source}'", "choose the Sites output of Find sites"):
        dataset, name = open_vectors(source), split_layer(source)[1].partition("|")[0]
        layer = next(filter(holds_sites, layers_called(dataset, name)), None)
        if layer is None:
            raise RuntimeError("no layer of sites")
        yield layer


def _further_ranks(source: str) -> Iterator[int]:
    with _opened(source) as layer:
        last = max(feature.GetFieldAsInteger64("site") for feature in layer)
    yield from count(last + 1)


def _kind(values: Mapping[str, Any]) -> str:
    """As it stands, or else as the step and the end tell it."""
    kind = (values["kind"] or "").strip().lower()
    if kind in targets.KINDS:
        return kind
    if not values["step_db"]:
        return targets.UNSETTLED
    if values["step_db"] > 0:
        return targets.TEMPORARY_RISE if values["until"] else targets.LASTING_RISE
    return targets.TEMPORARY_FALL if values["until"] else targets.LASTING_FALL


def _hectares_near(first: Any, crs: str) -> Callable[[Any], float]:
    """What measures outlines around the `first`, by an equal-area projection; NaN if none."""
    west, east, south, north = first.GetEnvelope()
    middle = np.array([(west + east) / 2, (south + north) / 2])
    longitude, latitude = transformed(middle, crs, WGS84) if crs else (inf, inf)
    if not (isfinite(longitude) and abs(latitude) <= 90):
        return lambda _: nan
    equal_area = spatial_reference(f"+proj=laea +lon_0={longitude} +lat_0={latitude} +datum=WGS84")
    transform = osr.CoordinateTransformation(spatial_reference(crs), equal_area)

    def measure(outline: Any) -> float:
        shape = outline.Clone()
        with quiet():
            return nan if shape.Transform(transform) else shape.GetArea() / HECTARE

    return measure


def _identity(feature: Any) -> tuple[Any, ...]:
    """What tells a site from those of other runs, in whatever format it is saved."""
    fields = {name: (feature.GetFieldIndex(name), str) for name in MEASURED}
    values = measured_of(feature, {name: at for name, at in fields.items() if at[0] >= 0})
    return tuple(values[name] for name in ("site", "onset", "kind", "hectares", "step_db"))


def _record_of_original(site: tuple[Any, ...], folder: Path) -> dict[str, Any]:
    """For a copy that QGIS saved: the record of the file in its `folder` that has this `site`."""
    with suppress(OSError):
        for file in sorted(folder.iterdir()):
            if file.suffix.lower() == ".gpkg" or tags_file(file).exists():
                with suppress(UserError), _opened(str(file)) as layer:
                    record = record_in(layer, str(file))
                    if record and site in map(_identity, layer):
                        return record
    return {}


def _with_moved_images(record: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Images that are gone are sought where they lay as seen from the layer's `folder`."""
    if not (record.get("folder") and record.get("stack")):
        return record
    home = PureWindowsPath(record["folder"]).parts  # splits at either kind of slash

    def find(stored: str) -> str:
        if not stored or os.path.exists(stored):  # noqa: PTH110
            return stored
        parts = PureWindowsPath(stored).parts
        shared = len(list(takewhile(bool, map(eq, parts, home))))
        moved = os.path.normpath(folder.joinpath(*[".."] * (len(home) - shared), *parts[shared:]))
        return os.path.abspath(moved) if shared and os.path.exists(moved) else stored  # noqa: PTH100, PTH110

    stack = record["stack"]
    paths = {name: find(stack.get(name, "")) for name in ("folder", "dates")}
    return {**record, "stack": {**stack, **paths, "inputs": [*map(find, stack.get("inputs", ()))]}}
