"""The layer of sites: its fields, and writing and reading it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

from osgeo import gdal, ogr

from ...base.dates import date_in
from ...io.datasets import split_layer
from ...io.gdal_calls import checked, gdal_name, metadata_of
from ...io.provenance import record_of, stamp
from ...io.vectors import MULTIPOLYGONS, writing_features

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
            the `Search`; "stack", "dates" and "polarisations" are from `Stack.record`; "warnings"
            are those of the run; "hectares" is the ground that was tested; "stretch" is the dB
            from black to white; and "rasters" has the paths of the run's layers by output name,
            relative to this file's folder.
    """

    source: str
    crs: str
    record: Mapping[str, Any]

    @classmethod
    def open(cls, source: str) -> SiteLayer:
        """Describe the layer at `source`; a UserError if it does not hold sites."""
        with _opened(source) as layer:
            reference = layer.GetSpatialRef()
            record = record_of(metadata_of(layer), source)
            return cls(source, reference.ExportToWkt() if reference else "", record)

    def sites(self) -> Iterator[Site]:
        """Read its sites one by one, in the order of the file."""
        with _opened(self.source) as layer:
            for feature in layer:
                values = {name: feature.GetField(name) for name in FIELDS}
                for name in ("before", "onset", "until"):
                    values[name] = date_in(values[name] or "")
                for name in ("band", "review", "note"):
                    values[name] = values[name] or ""
                yield Site(bytes(feature.GetGeometryRef().ExportToIsoWkb()), **values)


def write_sites(path: Path, sites: Iterable[Site], crs: str, record: Mapping[str, Any]) -> None:
    """Write a layer of sites.

    Args:
        path: From `staged`.
        sites: By rank.
        crs: Of their outlines.
        record: As in `SiteLayer`.
    """
    with writing_features(path, MULTIPOLYGONS, FIELDS, crs, stamp("sites", record)) as add:
        for site in sites:
            add(ogr.CreateGeometryFromWkb(site.outline), vars(site))


@contextmanager
def _opened(source: str) -> Iterator[Any]:
    with checked(f"Cannot read '{source}'", "choose the Sites output of Find sites"):
        file, name = split_layer(source)
        dataset = gdal.OpenEx(gdal_name(file), gdal.OF_VECTOR | gdal.OF_VERBOSE_ERROR)
        layer = dataset.GetLayer(name or 0) if dataset else None
        if layer is None or any(layer.FindFieldIndex(field, 1) < 0 for field in FIELDS):
            raise RuntimeError("no layer of sites")
        yield layer
