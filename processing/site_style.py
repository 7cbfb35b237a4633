"""How a layer of sites is drawn, labelled and edited, as QML text."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..core.io.safe_xml import Element, SubElement, tostring
from .compat import tr

#: Of a site's fill, from 0 to 255: light enough to see the ground through it.
FILL_ALPHA = 50
#: In mm: the coloured outline, and the white line beneath that sets it off from any ground.
LINE_WIDTH, CASING_WIDTH = 0.6, 1.1
#: The opacity of a rejected site and of its label.
FADED = 0.45
#: Of the dot on a confirmed site. Okabe and Ito's green, which no kind has.
CONFIRMED_COLOUR = "#009e73"
#: The analyst's decision, also if it was typed by hand.
_REVIEW = "lower(trim(coalesce(\"review\", '')))"
# QGIS's numbers for a label beside a polygon's centre, and for a property that is an expression.
_AROUND_CENTRE, _EXPRESSION = "0", 3


def site_style() -> str:
    """An outline and a light fill for each kind, the rank as label, and a form for the review."""
    categories = "Symbology|Labeling|Fields|Forms"
    root = Element("qgis", version="3.22.0", styleCategories=categories, labelsEnabled="1")
    _add_renderer(root)
    _add_labels(root)
    _add_form(root)
    return tostring(root, "unicode")


def _add_renderer(root: Element) -> None:
    from ..core.methods.sites.targets import KINDS
    from ..core.workflows.sites.layer import CONFIRMED, KIND_COLOURS, REJECTED

    renderer = SubElement(root, "renderer-v2", type="RuleRenderer")
    rules, symbols = SubElement(renderer, "rules", key="sites"), SubElement(renderer, "symbols")

    def rule(label: str, condition: str, opacity: float = 1) -> Element:
        name = str(len(rules))
        SubElement(rules, "rule", key=f"rule{name}", symbol=name, label=label, filter=condition)
        return SubElement(symbols, "symbol", name=name, type="fill", alpha=str(opacity))

    labels = (
        *(tr("Lasting rise"), tr("Lasting fall"), tr("Temporary rise"), tr("Temporary fall")),
        tr("Unsettled"),
    )
    for kind, label in zip(KINDS, labels):
        symbol = rule(label, f"\"kind\" = '{kind}' AND {_REVIEW} <> '{REJECTED}'")
        _add_outline(symbol, KIND_COLOURS[kind], FILL_ALPHA)
    marked = rule(tr("Confirmed"), f"{_REVIEW} = '{CONFIRMED}'")
    centre = _add_layer(marked, "CentroidFill", point_on_surface=1, point_on_all_parts=0)
    dot = SubElement(centre, "symbol", name=f"@{marked.get('name')}@0", type="marker", alpha="1")
    look = {"color": _rgba(CONFIRMED_COLOUR), "outline_color": _rgba("#ffffff")}
    _add_layer(dot, "SimpleMarker", name="circle", size=2.6, outline_width=0.4, **look)
    _add_outline(rule(tr("Rejected"), f"{_REVIEW} = '{REJECTED}'", FADED), "#444444", 0, "dash")
    _add_outline(rule(tr("Drawn by hand"), "ELSE"), "#000000", 0)


def _add_outline(symbol: Element, colour: str, fill: int, dashes: str = "solid") -> None:
    casing = {"outline_color": _rgba("#ffffff"), "outline_width": CASING_WIDTH}
    _add_layer(symbol, "SimpleFill", color=_rgba(colour, fill), joinstyle="round", **casing)
    line = {"line_color": _rgba(colour), "line_width": LINE_WIDTH, "line_style": dashes}
    _add_layer(symbol, "SimpleLine", joinstyle="round", **line)


def _add_labels(root: Element) -> None:
    from ..core.workflows.sites.layer import REJECTED

    settings = SubElement(SubElement(root, "labeling", type="simple"), "settings")
    font = {"fontSize": "10", "fontWeight": "75", "textColor": _rgba("#000000")}
    text = SubElement(settings, "text-style", font, fieldName="site", textOpacity="1")
    halo = {"bufferSize": "0.8", "bufferSizeUnits": "MM", "bufferColor": _rgba("#ffffff")}
    SubElement(text, "text-buffer", halo, bufferDraw="1", bufferOpacity="1")
    SubElement(settings, "text-format")
    place = {"placement": _AROUND_CENTRE, "dist": "1.5", "distUnits": "MM", "centroidInside": "1"}
    SubElement(settings, "placement", place, priority="5")
    SubElement(settings, "rendering", drawLabels="1", obstacle="0")
    opacity = f"if({_REVIEW} = '{REJECTED}', {100 * FADED:g}, 100)"
    # Where labels collide, the better rank stays. Priorities run from 0 to 10.
    priority = 'max(0, 10 - 2 * log10("site"))'
    expressions = {"FontOpacity": opacity, "BufferOpacity": opacity, "Priority": priority}
    properties = {
        name: {"active": True, "type": _EXPRESSION, "expression": expression}
        for name, expression in expressions.items()
    }
    collection = {"name": "", "type": "collection", "properties": properties}
    _add_option(SubElement(settings, "dd_properties"), collection)


def _add_form(root: Element) -> None:
    from ..core.workflows.sites.layer import CONFIRMED, MEASURED, REJECTED

    choices = [{tr("Not reviewed"): ""}, {tr("Confirmed"): CONFIRMED}, {tr("Rejected"): REJECTED}]
    widgets: dict[str, tuple[str, Mapping[str, Any]]] = {
        "review": ("ValueMap", {"map": choices}),
        "note": ("TextEdit", {"IsMultiline": True, "UseHtml": False}),
    }
    fields, editable = SubElement(root, "fieldConfiguration"), SubElement(root, "editable")
    for name, (kind, options) in widgets.items():
        widget = SubElement(SubElement(fields, "field", name=name), "editWidget", type=kind)
        _add_option(SubElement(widget, "config"), options)
    for name in ("fid", *MEASURED):
        SubElement(editable, "field", name=name, editable="0")


def _add_layer(symbol: Element, kind: str, **look: object) -> Element:
    layer = SubElement(symbol, "layer", {"class": kind})
    _add_option(layer, {key: str(value) for key, value in look.items()})
    return layer


def _add_option(parent: Element, value: Any, **named: str) -> None:
    """A value as QGIS stores a variant."""
    option = SubElement(parent, "Option", named)
    if isinstance(value, Mapping):
        option.set("type", "Map")
        for name, item in value.items():
            _add_option(option, item, name=name)
    elif isinstance(value, list):
        option.set("type", "List")
        for item in value:
            _add_option(option, item)
    else:
        option.set("type", {bool: "bool", int: "int", str: "QString"}[type(value)])
        option.set("value", str(value).lower() if isinstance(value, bool) else str(value))


def _rgba(colour: str, alpha: int = 255) -> str:
    return ",".join(map(str, (*bytes.fromhex(colour[1:]), alpha)))
