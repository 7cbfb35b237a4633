"""The list of sites. It reads a row only when that is shown, so its length hardly matters."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

from qgis.core import QgsFeatureRequest
from qgis.PyQt.QtCore import QAbstractTableModel, QModelIndex, Qt
from qgis.PyQt.QtGui import QColor

from ...core.inspection.entries import Backlog
from ...core.workflows.sites.layer import CONFIRMED, REJECTED, Site
from ...processing.compat import NO_GEOMETRY, tr
from ..traces import kind_name
from .layers import id_of, site_at

#: The field in each column.
COLUMNS = ("site", "onset", "kind", "hectares", "review")
#: The sign and the tint of each decision. The tints suit light and dark themes.
MARKS = {CONFIRMED: ("✓", (18, 163, 127, 60)), REJECTED: ("✗", (128, 128, 128, 70))}
NOTED = "✎"
#: How many rows stay in memory: a few screens.
CACHED_ROWS = 256
# The first test is one that a database can do itself.
_IS_DECIDED = f"review <> '' AND lower(trim(review)) IN ('{CONFIRMED}', '{REJECTED}')"
_ROLE = Qt.ItemDataRole


class SiteTable(QAbstractTableModel):
    """The saved sites of a layer that pass its filter, with the entries that wait for them."""

    def __init__(self) -> None:
        super().__init__()
        self.order = (0, Qt.SortOrder.AscendingOrder)  # the column, and its direction
        self._layer: Any = None
        self._backlog: Backlog | None = None
        self._ids: list[int] = []
        self._decided: set[int] = set()
        self.site = lru_cache(CACHED_ROWS)(self._read)

    def load(self, layer: Any = None, backlog: Backlog | None = None) -> None:
        """List the sites of a layer in `order`. No arguments empty the list."""
        self.beginResetModel()
        self._layer, self._backlog, self._ids, self._decided = layer, backlog, [], set()
        self.site.cache_clear()
        if layer and backlog:
            column, direction = self.order
            ordered = QgsFeatureRequest()
            ordered.addOrderBy(f'"{COLUMNS[column]}"', direction == Qt.SortOrder.AscendingOrder)
            self._ids = self._ids_of(ordered.addOrderBy("site") if column else ordered)
            decided = QgsFeatureRequest().setFilterExpression(_IS_DECIDED)
            self._decided = set(self._ids_of(decided))
            for entry in backlog.waiting:
                if entry.review is not None:
                    self._count(id_of(layer, entry.site), entry.review)
        self.endResetModel()

    @property
    def reviewed(self) -> int:
        """How many sites have a decision."""
        return len(self._decided)

    def first_open_row(self) -> int:
        """That of the first site without a decision, or else 0."""
        return next((row for row, key in enumerate(self._ids) if key not in self._decided), 0)

    def row_of(self, feature_id: int | None) -> int | None:
        """None if the feature is not listed."""
        return self._ids.index(feature_id) if feature_id in self._ids else None

    def refresh(self, row: int) -> None:
        """Read a row again, after an entry."""
        self.site.cache_clear()
        if site := self.site(row):
            self._count(self._ids[row], site.review)
        self.dataChanged.emit(self.index(row, 0), self.index(row, len(COLUMNS) - 1))

    def rowCount(self, parent: Any = None) -> int:
        return 0 if parent and parent.isValid() else len(self._ids)

    def columnCount(self, _parent: Any = None) -> int:
        return len(COLUMNS)

    def headerData(self, column: int, orientation: Any, role: int = _ROLE.DisplayRole) -> Any:
        if orientation != Qt.Orientation.Horizontal:
            return None
        if role == _ROLE.DisplayRole:
            return ("#", tr("Onset"), tr("Kind"), tr("ha"), "✓✗")[column]
        tips = (tr("Rank"), tr("The first image that shows it"), None, tr("Hectares"))
        return (*tips, tr("Decision"))[column] if role == _ROLE.ToolTipRole else None

    def data(self, index: QModelIndex, role: int = _ROLE.DisplayRole) -> Any:
        name = COLUMNS[index.column()]
        if role == _ROLE.TextAlignmentRole and name in ("site", "hectares"):
            return int(Qt.AlignmentFlag.AlignRight) | int(Qt.AlignmentFlag.AlignVCenter)
        if role not in (_ROLE.DisplayRole, _ROLE.BackgroundRole, _ROLE.AccessibleTextRole):
            return None
        site = self.site(index.row())
        if site is None:
            return None
        sign, tint = MARKS.get(site.review, ("", None))
        if role == _ROLE.BackgroundRole:
            return tint and QColor(*tint)
        decision = sign if role == _ROLE.DisplayRole else site.review
        return (
            str(site.site),
            str(site.onset or ""),
            kind_name(site.kind),
            hectares(site),
            f"{decision} {NOTED if site.note else ''}".strip(),
        )[index.column()]

    def _read(self, row: int) -> Site | None:
        site = site_at(self._layer, self._ids[row]) if 0 <= row < len(self._ids) else None
        return self._backlog.shown(site) if site and self._backlog else None

    def _ids_of(self, request: Any) -> list[int]:
        request.setFlags(NO_GEOMETRY).setNoAttributes()
        return [feature.id() for feature in self._layer.dataProvider().getFeatures(request)]

    def _count(self, feature_id: int | None, review: str) -> None:
        if feature_id is not None:
            (self._decided.add if review else self._decided.discard)(feature_id)


def hectares(site: Site) -> str:
    """Its area, with fewer decimals the larger it is."""
    return format(site.hectares, ",.0f" if site.hectares >= 100 else ".2f")
