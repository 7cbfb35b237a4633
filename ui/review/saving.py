"""Putting decisions and notes into a layer at once, or keeping them until that is possible."""

from __future__ import annotations

from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from typing import Any

from qgis.core import QgsProject

from ...core.base.errors import UserError
from ...core.inspection.entries import Backlog, Entry, SiteGone, write_entry
from ...core.io.datasets import split_layer
from ...processing.compat import tr
from .keeping import copy_sites, is_temporary, lasting_path, move_layer, reviews_folder
from .layers import file_of, id_of, plain

#: Of the hash that tells apart the backlogs of files with one name.
HASH_DIGITS = 10


class Saver:
    """Saves entries past the layer's edit mode. It can go on when the layer has left the project.

    Attributes:
        backlog: What could not be saved yet.
        problem: Why not, and where it is meanwhile; empty if all is saved.
        copy: Where a temporary layer is kept; None before the first entry, and for other layers.
    """

    def __init__(self, layer: Any) -> None:
        self.problem = ""
        self.copy: Path | None = None
        self._layer_id, self._source = layer.id(), file_of(layer)
        self._is_copied = True  # whether that copy is up to date
        self._seen = self._signature()
        self.backlog = Backlog(self._backlog_path(self._source or layer.source()))

    @property
    def layer(self) -> Any:
        """None once it has left the project."""
        return QgsProject.instance().mapLayer(self._layer_id)

    def serves(self, layer: Any) -> bool:
        """Whether this is its layer, and that still has the source that it knows."""
        return (layer.id(), file_of(layer)) == (self._layer_id, self._source)

    def is_outdated(self) -> bool:
        """Whether anyone else has changed the file since `catch_up`."""
        return self._signature() not in (self._seen, None)

    def catch_up(self) -> None:
        """Have the layer read its file afresh."""
        if (layer := self.layer) and self._source and not layer.dataProvider().transaction():
            layer.reload()
        self._seen = self._signature()

    def save(self, entry: Entry | None = None) -> None:
        """Write `entry` and all that is waiting. A temporary layer then moves to a lasting file."""
        if entry:
            self.backlog.add(entry)
        was_outdated, waiting = self.is_outdated(), len(self.backlog.waiting)
        error = self.backlog.write(self._write)
        if len(self.backlog.waiting) < waiting and not was_outdated:
            self.catch_up()
        if len(self.backlog.waiting) < waiting and self.layer:
            self.layer.triggerRepaint()
        problems = [str(error), self._store()] if error else [self._keep()]
        if not error:
            with suppress(UserError):
                self.backlog.store()
        self.problem = " ".join(problems)

    def take_over(self, other: Saver) -> None:
        """Have the entries that wait for the layer's former file wait for this one."""
        while other.backlog.waiting:
            self.backlog.add(other.backlog.waiting.pop(0))
        with suppress(UserError):
            self.backlog.store()
            other.backlog.store()

    def leave(self) -> None:
        """For when the layer is about to go: later entries go to its lasting file."""
        self._layer_id = ""
        if self.copy and self.copy.exists():
            self._source = str(self.copy)

    def _store(self) -> str:
        try:
            self.backlog.store()
        except UserError:
            return tr("What you entered is kept only until QGIS closes.")
        return tr("What you entered is kept, and goes into the layer as soon as it can.")

    def _write(self, entry: Entry) -> None:
        layer = self.layer
        if layer and layer.dataProvider().transaction():
            raise UserError(tr("The layer is being edited in a transaction; end its edit mode."))
        if self._source:
            write_entry(self._source, entry)
        elif layer:
            _write_to_provider(layer, entry)
        else:
            raise UserError(tr("The layer has left the project; add it again."))
        self._is_copied = False
        if layer and layer.isModified():
            _write_to_edits(layer, entry)

    def _keep(self) -> str:
        """Copy a temporary layer once it holds an entry. Returns the problem, if there is one."""
        layer = self.layer
        if not (layer and is_temporary(layer)) or (self._is_copied and not self.copy):
            return ""
        try:
            self.copy = self.copy or lasting_path(layer)
            if not (self._is_copied and layer.isEditable()):
                copy_sites(layer, self.copy, is_lasting=True)
            self._is_copied = True
        except UserError as error:
            return tr("These sites are temporary, and no copy could be kept. {0}").format(error)
        if not layer.isEditable():  # its edits would be lost
            self._source = str(self.copy)
            self.backlog.path = self._backlog_path(self._source)
            move_layer(layer, self.copy)
            self._seen = ()  # the ids may have changed
        return ""

    def _signature(self) -> tuple[object, ...] | None:
        """What changes with the file's content; None if there is no file."""
        file = Path(split_layer(self._source)[0])
        if not file.is_file():
            return None
        found = []
        for path in (file, Path(f"{file}-wal"), file.with_suffix(".dbf")):
            with suppress(OSError):
                if (status := path.stat()).st_size:
                    found.append((status.st_ino, status.st_size, status.st_mtime_ns))
        return tuple(found)

    def _backlog_path(self, source: str) -> Path:
        file, name = split_layer(source)
        if self._source:  # QGIS names a GeoPackage's only layer, or not, by how it was opened
            source = f"{Path(file).resolve()} {name or Path(file).stem}"
        key = sha256(source.encode(errors="replace")).hexdigest()[:HASH_DIGITS]
        return reviews_folder() / f"unsaved-{key}.json"


def _write_to_provider(layer: Any, entry: Entry) -> None:
    """For a layer in memory or in a database."""
    provider, feature_id = layer.dataProvider(), id_of(layer, entry.site)
    if feature_id is None:
        raise SiteGone(tr("The site is no longer in the layer."))
    values = entry.values(plain(layer.getFeature(feature_id)["note"]) or "")
    changes = {provider.fieldNameIndex(name): value for name, value in values.items()}
    if not provider.changeAttributeValues({feature_id: changes}):
        message = tr("Cannot write to the layer '{0}'; check that you may change it.")
        raise UserError(message.format(layer.name()))
    layer.dataChanged.emit()


def _write_to_edits(layer: Any, entry: Entry) -> None:
    """Unsaved edits of the same cells would hide the entry, and overwrite it when saved."""
    feature_id = id_of(layer, entry.site)
    edited = layer.editBuffer().changedAttributeValues().get(feature_id, {})
    note = plain(edited.get(layer.fields().indexOf("note"))) or ""
    for name, value in entry.values(note).items():
        if (index := layer.fields().indexOf(name)) in edited:
            layer.changeAttributeValue(feature_id, index, value)
