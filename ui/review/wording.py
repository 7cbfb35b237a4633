"""The sentences of the review panel."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ...core.inspection.entries import Entry
from ...core.workflows.sites.layer import CONFIRMED, FIELDS, REJECTED, Site
from ...processing.compat import tr
from ..traces import decibels, kind_name
from .layers import holds_sites, id_of, plain, site_layers
from .table import hectares

#: How many fields beyond those of sites are shown, such as an alert's state. A judgement.
MAX_EXTRA_FIELDS = 4


def progress(layer: Any, reviewed: int, count: int) -> str:
    """How far the review of a layer has come, or why there is nothing to review."""
    if layer is None and site_layers():
        return tr("Choose a layer of sites above.")
    if layer is None:
        return tr("There are no sites in this project. Run Raster ▸ SAR Change ▸ Find Sites.")
    if not count and layer.subsetString():
        return tr("No site passes the layer's filter.")
    if not count:
        return tr("No sites were found, so there is nothing to review.")
    if reviewed == count > 1:
        return tr("All {0:,} reviewed").format(count)
    return tr("{0:,} of {1:,} reviewed").format(reviewed, count)


def details(layer: Any, site: Site) -> str:
    """A site in two lines, followed by any further fields that its layer has."""
    decision = {CONFIRMED: tr("confirmed"), REJECTED: tr("rejected")}.get(site.review)
    title = tr("Site {0}: {1}, {2} ha").format(site.site, kind_name(site.kind), hectares(site))
    step = f"{site.band} {decibels(site.step_db, True)}".strip()
    sure = tr("confidence {0:.2f}").format(site.confidence)
    lines = [title, ", ".join(filter(None, (step, sure, decision)))]
    fields = layer.dataProvider().fields().names() if holds_sites(layer) else ()
    extra = [name for name in fields if name not in (*FIELDS, "fid")][:MAX_EXTRA_FIELDS]
    if extra and (feature_id := id_of(layer, site)) is not None:
        feature = layer.getFeature(feature_id)
        values = {name: plain(feature[name]) for name in extra if feature.fieldNameIndex(name) >= 0}
        lines.append(", ".join(f"{name}: {v}" for name, v in values.items() if v not in (None, "")))
    return "\n".join(filter(None, lines))


def homeless(entries: Sequence[Entry], path: Path) -> str:
    """That the sites of these entries are gone, and where the entries are."""
    text = tr("What you entered about site {0} is kept in {1}, since the layer no longer has it.")
    return text.format(", ".join(str(entry.site.site) for entry in entries), path)


def unsaved(problem: str, path: Path) -> str:
    """For when the panel turns away from a layer whose entries wait in the file at `path`."""
    return tr("{0} Until then it is in {1}").format(problem, path) if path.exists() else problem
