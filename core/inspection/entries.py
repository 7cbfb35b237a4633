"""What an analyst enters about a site: writing it into the file, and keeping it until that works.

An entry knows its site by the outline and the onset, never by a rank or a row. A new run may
replace the file at any moment, and the entry then goes to the site that took its place.
"""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any, Callable

from osgeo import ogr

from ..base.dates import date_in
from ..base.errors import UserError
from ..base.run import Run
from ..io.datasets import split_layer
from ..io.gdal_calls import checked, quiet
from ..workflows.sites.layer import (
    FIELDS,
    Site,
    crs_of,
    measured_of,
    numbered_fields,
    open_vectors,
    outline_of,
)
from ..workflows.sites.matching import carry_over
from ..workflows.sites.reviews import Review, outlines_in
from .evidence import save_staged

#: How long a write waits for a locked GeoPackage, in milliseconds. A judgement: the user waits too.
LOCK_MILLISECONDS = 250


class SiteGone(UserError):
    """The layer no longer has the site of an entry, nor one that took its place."""


@dataclass(frozen=True)
class Entry:
    """A decision, a note or both, about one site.

    Attributes:
        site: As the analyst saw it, with the decision and the note that it had until then.
        crs: Of its outline.
        review: The new decision; None to leave it.
        note: The new note; None to leave it.
    """

    site: Site
    crs: str
    review: str | None = None
    note: str | None = None

    def is_about(self, site: Site) -> bool:
        """Whether `site` is the very same one, whatever has been entered about it."""
        return (site.outline, site.onset) == (self.site.outline, self.site.onset)

    def values(self, present_note: str) -> dict[str, str]:
        """The fields to write. Any text of `present_note` that the analyst has not seen stays."""
        values = {} if self.review is None else {"review": self.review}
        if self.note is not None:
            present, seen, new = (f"\n{n}\n" for n in (present_note, self.site.note, self.note))
            if self.site.note.startswith(present_note) or self.note.startswith(present_note):
                values["note"] = self.note
            elif self.site.note and seen in present:
                values["note"] = present.replace(seen, new, 1).strip("\n")
            elif self.note and new not in present:
                values["note"] = f"{present_note}\n{self.note}"
        return values

    def applied(self, site: Site) -> Site:
        """`site` as it is once this entry is written."""
        values: dict[str, Any] = self.values(site.note)
        return replace(site, **values)


def write_entry(source: str, entry: Entry) -> None:
    """Write an entry into a file of sites. QGIS may have the file open.

    Args:
        source: A path, or `file.gpkg|layername=name`.
        entry: What to write.

    Raises:
        SiteGone: The file has no such site.
        UserError: It is locked, read-only, missing or full, or its format cannot hold the note.
    """
    file = Path(split_layer(source)[0])
    remedy = "close other programs that use it, and check that you may write to it"
    with checked(f"Cannot write to '{file}'", remedy), _updating(source) as layer:
        is_whole = [_write(layer, *target) for target in _targets(layer, entry)]
    if not all(is_whole):
        raise UserError(
            f"'{file}' cannot hold the whole note; shorten it, or save the sites as a GeoPackage."
        )


def _write(layer: Any, feature: Any, entry: Entry) -> bool:
    """Returns whether the note is whole when it is read back."""
    values = entry.values(feature.GetFieldAsString("note"))
    for name, value in values.items():
        feature.SetField(name, value)
    if layer.SetFeature(feature) or layer.SyncToDisk():
        raise RuntimeError("the change was refused")
    stored = layer.GetFeature(feature.GetFID()).GetFieldAsString("note")
    return bool(stored.strip() == values.get("note", stored).strip())


@contextmanager
def _updating(source: str) -> Iterator[Any]:
    dataset = open_vectors(source, update=True)
    try:
        layer = dataset.GetLayer(split_layer(source)[1] or 0)
        if layer is None or any(layer.FindFieldIndex(field, 1) < 0 for field in FIELDS):
            raise RuntimeError("no layer of sites")
        _pragma(dataset, f"busy_timeout = {LOCK_MILLISECONDS}")
        yield layer
        _pragma(dataset, "wal_checkpoint(PASSIVE)")  # so that a copy of the file alone has it
    finally:
        del dataset  # an error's traceback would keep the file open


def _pragma(dataset: Any, setting: str) -> None:
    if dataset.GetDriver().ShortName == "GPKG":
        with quiet():
            if (answer := dataset.ExecuteSQL(f"PRAGMA {setting}")) is not None:
                dataset.ReleaseResultSet(answer)


def _targets(layer: Any, entry: Entry) -> list[tuple[Any, Entry]]:
    """The entry's own feature, or else those to which a new run would have carried it over."""
    fields, crs = numbered_fields(layer), crs_of(layer)
    typed = {"note": "any", **({"review": entry.review} if entry.review else {})}
    review = Review(entry.site.outline, entry.crs, vars(entry.site), typed)
    [outline] = outlines_in([review], crs)
    shape = ogr.ForceToMultiPolygon(ogr.CreateGeometryFromWkb(outline)) if outline else None
    nearby = []
    if shape is not None:
        west, east, south, north = shape.GetEnvelope()
        layer.SetSpatialFilterRect(west, south, east, north)
        nearby = [(f, own, measured_of(f, fields)) for f in layer if (own := outline_of(f))]
    nearby.sort(key=lambda found: found[2]["site"] != entry.site.site)  # twins go by their rank
    sites = []
    for number, (feature, own, values) in enumerate(nearby):
        if values["onset"] == entry.site.onset and own.Equals(shape):
            return [(feature, entry)]
        if values["onset"]:
            known = {"before": values["before"] or values["onset"], "kind": values["kind"] or ""}
            sites.append(Site(bytes(own.ExportToIsoWkb()), **{**values, **known, "site": number}))
    carried = carry_over([review], sites, crs, Run()).typed
    if not carried:
        raise SiteGone(f"Site {entry.site.site} is no longer in the layer.")
    without_decision = replace(entry, review=None) if entry.review else entry
    return [(nearby[n][0], entry if "review" in carried[n] else without_decision) for n in carried]


class Backlog:
    """The entries for one layer that are not in it yet. They outlast QGIS in a JSON file.

    Args:
        path: That file. It exists only while there is something to keep.

    Attributes:
        waiting: Oldest first, at most one for a site.
        homeless: Those whose sites are gone. They stay in the file for the user to read.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.waiting: list[Entry] = []
        self.homeless: list[Entry] = []
        try:
            stored = json.loads(path.read_text("utf-8"))
            self.waiting, self.homeless = ([*map(_parsed, stored[key])] for key in _KEYS)
        except (ValueError, KeyError, TypeError):  # edited by hand: its text is not overwritten
            with suppress(OSError):
                path.replace(path.with_suffix(".txt"))
        except OSError:
            pass
        self._stored = (list(self.waiting), list(self.homeless))

    def add(self, entry: Entry) -> None:
        """Queue an entry, as one with any that is waiting for the same site."""
        for earlier in [other for other in self.waiting if other.is_about(entry.site)]:
            self.waiting.remove(earlier)
            review = earlier.review if entry.review is None else entry.review
            note = earlier.note if entry.note is None else entry.note
            entry = replace(earlier, review=review, note=note)
        self.waiting.append(entry)

    def shown(self, site: Site) -> Site:
        """`site` with what is waiting for it."""
        return next((e.applied(site) for e in self.waiting if e.is_about(site)), site)

    def write(self, write: Callable[[Entry], None]) -> UserError | None:
        """Offer each waiting entry to `write`, and return the error that stopped that, if any."""
        for entry in list(self.waiting):
            try:
                write(entry)
            except SiteGone:
                self.homeless.append(entry)
            except UserError as error:
                self.waiting.sort(key=lambda other: other is entry)  # it must not block the rest
                return error
            self.waiting.remove(entry)
        return None

    def store(self) -> None:
        """Bring the JSON file up to date; a UserError if it cannot be written."""
        entries = (list(self.waiting), list(self.homeless))
        if entries == self._stored:
            return
        if any(entries):
            listed = {key: [*map(_plain, some)] for key, some in zip(_KEYS, entries)}
            text = json.dumps(listed, indent=1, ensure_ascii=False, default=str)
            save_staged(str(self.path), lambda path: path.write_text(text, "utf-8", "replace"))
        else:
            with suppress(OSError):
                self.path.unlink()
        self._stored = entries


_KEYS = ("waiting", "homeless")


def _plain(entry: Entry) -> dict[str, Any]:
    site = {**asdict(entry.site), "outline": entry.site.outline.hex()}
    return {"review": entry.review, "note": entry.note, "site": site, "crs": entry.crs}


def _parsed(stored: dict[str, Any]) -> Entry:
    site = {**stored["site"], "outline": bytes.fromhex(stored["site"]["outline"])}
    site.update({name: date_in(site[name] or "") for name in FIELDS if FIELDS[name] is date})
    return Entry(**{**stored, "site": Site(**site)})
