"""What an analyst has typed into a layer of sites: reading it, and keeping what has no site.

A review that cannot be carried over waits in a GeoPackage beside the layer, with its old outline.
"""

from __future__ import annotations

import os
import re
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from osgeo import ogr, osr

from ...base.errors import UserError
from ...base.run import Run
from ...io.crs import WGS84, same_crs, spatial_reference
from ...io.datasets import is_same_layer, split_layer
from ...io.gdal_calls import checked, quiet
from ...io.geopackage import default_layer
from ...io.staging import staged
from ...io.vectors import SHAPEFILE_NAME, SHAPEFILE_TEXT, LongText, value_of
from .layer import (
    FIELDS,
    MEASURED,
    TYPED,
    crs_of,
    decision_in,
    file_of,
    holds_sites,
    layers_called,
    measured_of,
    numbered_fields,
    open_vectors,
    outline_of,
    record_in,
    write_sites,
)

#: The field that says why a review waits.
WHY = "why_kept"
#: A GeoPackage's key, which QGIS copies into other formats, and names that a field cannot have.
_KEY, _TAKEN = "fid", ("geom", "outline", WHY)


@dataclass(frozen=True)
class Review:
    """All that was typed about one site.

    Attributes:
        outline: A WKB multipolygon; empty for none.
        crs: Of the outline; empty if unknown.
        measured: The site's MEASURED values; None where it lacks one.
        typed: The values that are not blank, by field: `review`, `note` and those that were added.
        why: Why it waits; empty if it is in the layer of sites.
        home: The layer of sites beside which it waits, or would.
    """

    outline: bytes
    crs: str
    measured: Mapping[str, Any]
    typed: Mapping[str, Any]
    why: str = ""
    home: str = ""


@dataclass
class Typed:
    """What analysts have added to one or more layers.

    Attributes:
        reviews: Those of the sites that have any, and the features that were drawn by hand.
        added: The type of each field that is not one of ours.
        record: Of the layer, if it is one.
    """

    reviews: list[Review] = field(default_factory=list)
    added: dict[str, type] = field(default_factory=dict)
    record: Mapping[str, Any] = field(default_factory=dict)


def waiting_file(source: str) -> str:
    """The file in which the reviews of the layer at `source` wait for a site."""
    file, layer = split_layer(source)
    path = Path(file)
    parts = [path.stem]
    if path.suffix.lower() != ".gpkg":
        parts.append(path.suffix[1:])
    elif layer and layer.lower() != path.stem.lower():
        parts.append(re.sub(r"\W", "_", layer))
    return str(path.with_name("_".join([*parts, "unmatched.gpkg"])))


def read_earlier(sources: Sequence[str], own: str, run: Run) -> Typed:
    """Read what was typed into the layers that a run replaces, and what waits beside them.

    Args:
        sources: The layers of sites that the run writes. They need not exist.
        own: The one of them that is in the results folder; empty for none. If the last run also
            wrote a layer elsewhere, that one is read too.
        run: For cancelling.

    Raises:
        UserError: A file cannot be read, or has one of our names and holds something else.
    """
    layers = {source: _read(source, source, source == own, run) for source in sources}
    if own and (twin := _twin_of(own, layers)):
        found = _read(twin, own, False, run)
        is_same_run = found.record.get("run") == layers[own].record["run"]
        layers |= {twin: found} if is_same_run else {}
    if len(layers) > 1:
        _drop_outdated(list(layers.values()))
    waiting = [_read(waiting_file(source), source, True, run) for source in sources]
    return _joined([*layers.values(), *waiting])


def fingerprints(typed: Mapping[int, Mapping[str, Any]]) -> dict[str, dict[str, int]]:
    """For the record of a run that writes its sites twice: checksums of what it carried over.

    They later tell an edit in one copy from a disagreement between the two.

    Args:
        typed: By rank, the values by field.
    """
    return {
        str(rank): {name: _checksum(v) for name, v in values.items() if _is_exact(v)}
        for rank, values in typed.items()
    }


def keep_waiting(source: str, reviews: Sequence[Review], added: Mapping[str, type]) -> None:
    """Put these `reviews`, with fields that were `added`, in the `waiting_file` of `source`."""
    output = waiting_file(source)
    if not (reviews or Path(output).exists()):
        return
    systems = list(dict.fromkeys(review.crs for review in reviews if review.crs))
    crs = WGS84 if len(systems) > 1 else "".join(systems)
    rows = (
        {**review.measured, **review.typed, WHY: review.why, "outline": outline or review.outline}
        for review, outline in zip(reviews, outlines_in(reviews, crs))
    )
    with staged({"WAITING": output}, (), Run(), vectors=["WAITING"]) as paths:
        write_sites(paths["WAITING"], rows, crs, {}, {**added, WHY: str})


def outlines_in(reviews: Iterable[Review], crs: str) -> Iterator[bytes]:
    """The outlines of the `reviews` in `crs`, unless either is unknown; empty if not possible."""
    transforms: dict[str, Any] = {}
    for review in reviews:
        if not (review.outline and review.crs and crs) or review.crs == crs:
            yield review.outline
            continue
        outline = b""
        with quiet(), suppress(RuntimeError, TypeError, ValueError):
            if review.crs not in transforms:
                references = map(spatial_reference, (review.crs, crs))
                is_same = same_crs(review.crs, crs)
                transforms[review.crs] = is_same or osr.CoordinateTransformation(*references)
            shape, transform = ogr.CreateGeometryFromWkb(review.outline), transforms[review.crs]
            if transform is True or not shape.Transform(transform):
                outline = bytes(shape.ExportToIsoWkb())
        yield outline


def _read(source: str, home: str, must_be_ours: bool, run: Run) -> Typed:
    file = file_of(source)
    if not (os.path.isfile(file) and file.stat().st_size):  # noqa: PTH113
        return Typed()
    problem = f"Cannot read the earlier '{file}', which may hold reviews"
    with checked(problem, "move it elsewhere, or give the output another name"):
        dataset, name = open_vectors(source), split_layer(source)[1] or default_layer(file)
        is_database = file.suffix.lower() == ".gpkg"
        layer = next(layers_called(dataset, name if is_database else ""), None)
        if layer is None and not split_layer(source)[1]:  # the file or the layer was renamed
            others = list(filter(holds_sites, layers_called(dataset, "")))
            layer = others[0] if len(others) == 1 else None
        if layer is None:
            return Typed()
        record = record_in(layer, source)
        if holds_sites(layer) or record or numbered_fields(layer).keys() >= {*TYPED}:
            return _typed_in(layer, record, home, run)
    if must_be_ours:
        raise UserError(
            f"'{file}' is not from Find sites; move it elsewhere, or choose another results folder."
        )
    return Typed()


def _typed_in(layer: Any, record: Mapping[str, Any], home: str, run: Run) -> Typed:
    fields, crs = numbered_fields(layer), crs_of(layer)
    why = fields.pop(WHY, None)
    columns = {
        name + "_" * (name.lower() in _TAKEN): place
        for name, place in fields.items()
        if name not in MEASURED and name.lower() != _KEY
    }
    found = Typed([], {n: kind for n, (_, kind) in columns.items() if n not in FIELDS}, record)
    carried, rank = record.get("carried", {}), fields.get("site", (None,))[0]
    for feature in layer:
        run.check()
        values = ((name, value_of(feature, *place)) for name, place in columns.items())
        typed = {name: value for name, value in values if value is not None and str(value).strip()}
        site = "" if rank is None else feature.GetFieldAsString(rank)
        if typed or not site or site in carried:
            typed |= {name: str(typed[name]) for name in TYPED if name in typed}
            if decision := decision_in(typed.get("review", "")):
                typed["review"] = decision
            shape = outline_of(feature)
            outline = bytes(shape.ExportToIsoWkb()) if shape is not None else b""
            reason = (value_of(feature, *why) or "added") if why else ""
            found.reviews.append(
                Review(outline, crs, measured_of(feature, fields), typed, reason, home)
            )
    return found


def _twin_of(own: str, layers: Mapping[str, Typed]) -> str:
    """The layer that was written together with `own`, if it is not among these `layers`."""
    if not (relative := layers[own].record.get("twin")):
        return ""
    twin = os.path.normpath(file_of(own).parent / relative)
    return "" if any(is_same_layer(twin, source) for source in layers) else twin


def _drop_outdated(layers: Sequence[Typed]) -> None:
    """Forget a carried value that stands untouched in one copy and was changed in the other."""

    def changes(layer: Typed) -> Iterator[tuple[Review, str, bool]]:
        for review in layer.reviews:
            sums = layer.record.get("carried", {}).get(str(review.measured["site"]), {})
            for name, checksum in sums.items():
                value = review.typed.get(name, review.typed.get(name[:SHAPEFILE_NAME]))
                yield review, name, value is None or _checksum(value) != checksum

    edited = [
        {
            (layer.record["run"], r.measured["site"], n)
            for r, n, differs in changes(layer)
            if differs
        }
        for layer in layers
    ]
    for layer, own in zip(layers, edited):
        elsewhere = set().union(*edited) - own
        outdated: dict[int, set[str]] = {}
        for review, name, _ in changes(layer):
            if (layer.record["run"], review.measured["site"], name) in elsewhere:
                outdated.setdefault(id(review), set()).update((name, name[:SHAPEFILE_NAME]))
        layer.reviews = [
            replace(r, typed={n: v for n, v in r.typed.items() if n not in outdated.get(id(r), ())})
            for r in layer.reviews
        ]


def _joined(layers: Sequence[Typed]) -> Typed:
    """With one name and one type for each field, although the layers' formats differ."""
    names: dict[str, str] = {}
    for layer in layers:
        names = {**{name.lower(): name for name in layer.added}, **names}
    joined = Typed()
    for layer in layers:
        own = {name: names[name.lower()] for name in layer.added}
        for name in own:  # a Shapefile's short name stands for the long one, which it lacks
            longer = [n for key, n in names.items() if key[:SHAPEFILE_NAME] == name.lower() != key]
            own[name] = next((n for n in longer if n not in own.values()), own[name])
        for name, kind in layer.added.items():
            kinds = {kind, joined.added.get(own[name], kind)}
            numbers = (n for n in (float, int) if n in kinds and kinds <= {float, int, bool})
            is_one = len(kinds) == 1 and kind is not str
            joined.added[own[name]] = kind if is_one else next(numbers, LongText)
        joined.reviews += (
            replace(review, typed={own.get(name, name): v for name, v in review.typed.items()})
            for review in layer.reviews
            if review.typed or (review.outline and review.measured["site"] is None)
        )
    return joined


def _is_exact(value: object) -> bool:
    """Whether every format gives `value` back as it was written."""
    if isinstance(value, str):
        return len(value.encode()) <= SHAPEFILE_TEXT and value == value.strip()
    return isinstance(value, int)


def _checksum(value: object) -> int:
    return zlib.crc32(str(int(value) if isinstance(value, bool) else value).encode())
