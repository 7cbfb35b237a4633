"""What the values of a raster of dates or codes stand for, and its attribute table."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from datetime import date
from pathlib import Path
from typing import Any

from ..core.base.dates import day_number
from ..core.base.errors import UserError
from ..core.io.safe_xml import Element, SubElement, parse_xml, read_xml, tostring
from .compat import tr
from .temporal import VALUES_ARE_DATES

#: The kinds of raster whose values are codes, which their styles name.
CODED = ("pattern", "model", "mask", "scatterers", "kinds")
# GDAL's numbers for a column's type and its use, from gdal.h.
_INTEGER, _STRING, _NAME, _MIN_MAX = "0", "2", "2", "5"


def meanings(
    kind: str, record: Mapping[str, Any], classes: Iterable[tuple[float, str]]
) -> dict[int, str]:
    """The text for each value; empty for a raster of measurements.

    Args:
        kind: The raster's, as in `SARCHANGE_KIND`.
        record: Of the run that made it.
        classes: The values and labels in its legend.
    """
    if kind in VALUES_ARE_DATES:
        named = {day_number(date.fromisoformat(day)): day for day in record.get("dates", ())}
    else:
        named = {int(value): label for value, label in classes if kind in CODED}
    nothing = tr("No scatterer") if kind == "scatterers" else tr("No change")
    return {0: nothing, **named} if named else {}


def save_attribute_table(path: Path, style: str) -> None:
    """Put the `meanings` of a new raster, if it has any, in GDAL's `.aux.xml` beside it.

    QGIS reads them from 3.30 on, also without this plugin. The file is written here because
    GDAL would say nothing if it failed to.

    Raises:
        UserError: The disk did not take it.
    """
    from ..core.io.provenance import provenance_of

    kind, record = provenance_of(str(path))
    entries = parse_xml(style.encode(), path.name).iter("paletteEntry") if kind in CODED else ()
    classes = [(float(entry.attrib["value"]), entry.get("label", "")) for entry in entries]
    if not (rows := meanings(kind, record, classes)):
        return
    sidecar = Path(f"{path}.aux.xml")
    root = read_xml(sidecar) if sidecar.exists() else Element("PAMDataset")
    band = root.find("PAMRasterBand")
    band = SubElement(root, "PAMRasterBand", band="1") if band is None else band
    band.append(_table(tr("Date") if kind in VALUES_ARE_DATES else tr("Class"), rows))
    try:
        sidecar.write_text(tostring(root, "unicode"), "utf-8")
    except OSError as error:
        message = tr("Cannot write '{0}' ({1}); choose a folder with free space.")
        raise UserError(message.format(sidecar.name, error.strerror)) from None


def _table(title: str, rows: Mapping[int, str]) -> Element:
    table = Element("GDALRasterAttributeTable", tableType="thematic")
    for index, column in enumerate((("Value", _INTEGER, _MIN_MAX), (title, _STRING, _NAME))):
        definition = SubElement(table, "FieldDefn", index=str(index))
        for tag, text in zip(("Name", "Type", "Usage"), column):
            SubElement(definition, tag).text = text
    for index, cells in enumerate(sorted(rows.items())):
        row = SubElement(table, "Row", index=str(index))
        for cell in cells:
            SubElement(row, "F").text = str(cell)
    return table
