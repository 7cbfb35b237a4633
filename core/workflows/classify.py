"""Classify transitions: gather the user's samples, learn a rule, and write the mask and the report.

The method is in `methods.classification`. Its inputs are outputs of the transitions detector.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from osgeo import ogr

from ..base.errors import UserError, check_range, check_window
from ..base.run import Run
from ..engine.blocks import Block, map_blocks, write_blocks
from ..engine.threads import in_threads
from ..io import page
from ..io.page import FALL, RISE, plot
from ..io.provenance import kind_of
from ..io.raster import Raster
from ..io.source import Concatenated
from ..io.staging import staged
from ..io.vectors import Features, boxes_near
from ..methods.accuracy import Confusion
from ..methods.classification import (
    CLEANUPS,
    LAYERS,
    Rule,
    Samples,
    clean_up,
    cross_validate,
    features,
    min_stable_samples,
)
from .assess.references import Labels, attribute_table
from .change_layers import log_changed_share, mask_block, mask_spec

#: The layers that each decision needs.
DECISIONS = {
    "distribution": ("P_VALUE",),
    "stable": ("F_VALUE",),
    "svm": ("F_VALUE", "DATE_VARIANCE"),
}
#: The widest smoothing in pixels. A judgement: it bounds the margin of a block.
MAX_SMOOTHING = 25
#: The SVM's cost must be lower. A judgement: far beyond where the margin is as good as hard.
MAX_COST = 1e9
#: The report plots up to so many samples of each class, as more would only cover each other.
MAX_DOTS = 2000


@dataclass(frozen=True)
class Settings:
    """The user's choices. The field names are stored in the record of a result.

    Attributes:
        decision: A key of DECISIONS, or 'auto' for the most informed one that the inputs allow.
        false_alarm: The share of the unchanged pixels that may be marked; not for 'svm'. The
            default is that of Dogan and Perissin (2014), whose "α = 0.95" is the 0.95 quantile.
        smoothing: The odd width in pixels over which ln(1 + F) is averaged.
        cleanup: A key of CLEANUPS.
        cost: The C of the support vector machine.
        field: The attribute that holds the labels; if empty, it is found by its name.

    Raises:
        UserError: If a value is out of range.
    """

    decision: str = "auto"
    false_alarm: float = 0.05
    smoothing: int = 3
    cleanup: str = "none"
    cost: float = 1.0
    field: str = ""

    def __post_init__(self) -> None:
        for value, options in ((self.decision, ("auto", *DECISIONS)), (self.cleanup, CLEANUPS)):
            if value not in options:
                raise UserError(f"'{value}' is not an option; choose {', '.join(options)}.")
        check_range("The false-alarm rate", self.false_alarm, 0, 1)
        check_range("The cost", self.cost, 0, MAX_COST)
        check_window(self.smoothing, 1, MAX_SMOOTHING)


def classify(
    layers: Mapping[str, str],
    settings: Settings,
    *,
    stable: Features | None = None,
    labelled: Features | None = None,
    outputs: Mapping[str, str],
    run: Run,
) -> Confusion | None:
    """Map the pixels that changed.

    Args:
        layers: The paths of the input rasters, by their keys in LAYERS.
        settings: The decision and its parameters.
        stable: Polygons on unchanged ground, for the decision 'stable'.
        labelled: Points or polygons that are labelled changed or unchanged, for 'svm'.
        outputs: Paths for any of OUTPUT, which is the mask, and REPORT.
        run: For threads, progress, messages and cancelling.

    Returns:
        The result on held-out samples, before any clean-up; None for 'distribution'.

    Raises:
        UserError: If a layer or the samples that the decision needs are missing or unfit.
    """
    if settings.decision == "auto":
        decision = "svm" if labelled else "stable" if stable else "distribution"
        settings = replace(settings, decision=decision)
    inputs = _Inputs.open(DECISIONS[settings.decision], layers, settings.smoothing)
    files = [file for raster in inputs.rasters for file in raster.files]
    with staged(outputs, [*files, *layers.values()], run) as paths:
        rule, samples, held_out = Rule.from_distribution(settings.false_alarm), None, None
        if settings.decision != "distribution":
            if settings.decision == "svm":
                samples = _labelled_samples(inputs, labelled, settings.field, run.part(0, 0.4))
                train = partial(Rule.from_labels, settings.cost)
            else:
                samples = _stable_samples(inputs, stable, settings.false_alarm, run.part(0, 0.4))
                train = partial(Rule.from_stable, settings.false_alarm)
            learn = partial(cross_validate, train)
            [(rule, held_out)] = in_threads(learn, [samples], run.part(0.4, 0.5))
        summary = [("Decision", settings.decision), ("Changed where", rule.describe(inputs.names))]
        for name, value in (*summary, *_accuracy_rows(held_out)):
            run.log(f"{name}: {value}")
        record = {
            "tool": "classify",
            "settings": asdict(settings),
            "inputs": {name: layers[name] for name in inputs.names},
            "rule": asdict(rule),
            "held_out": asdict(held_out) if held_out else None,
        }
        totals = write_blocks(
            inputs.source,
            partial(_classify_block, inputs, rule, settings.cleanup),
            {"OUTPUT": mask_spec(record)},
            paths,
            run.part(0.5, 0.99),
            margin=inputs.margin + len(CLEANUPS[settings.cleanup]),
            copies=8,
        )
        headline = log_changed_share(totals, run)
        if "REPORT" in paths:
            if settings.decision != "distribution":
                side = settings.smoothing
                summary.append(("F smoothed over", f"{side} × {side} pixels"))
            summary.append(("Clean-up", settings.cleanup))
            html = _report(headline, summary, inputs, rule, samples, held_out)
            paths["REPORT"].write_text(html, "utf-8")
    return held_out


def read_labels(shapes: Features, field: str, run: Run) -> np.ndarray:
    """Which of the user's shapes say "changed". They are read like the reference layer of `assess`.

    Args:
        shapes: Points or polygons with attributes.
        field: The attribute that holds the labels; if empty, it is found by its name.
        run: Its log is told which attribute was used.

    Returns:
        (shapes,): 1 for changed, 0 for unchanged and −1 for no label.

    Raises:
        UserError: If there are no shapes, or a label is not understood.
    """
    if not shapes.attributes:
        raise UserError(f"'{shapes.name}' is empty; draw changed and unchanged samples in it.")
    table = attribute_table(shapes)
    # A field that is named decides alone, whatever dates the others hold.
    if named := [c for c in table.columns if c.names[0].casefold() == field.casefold()]:
        table = replace(table, columns=tuple(named))
    notes: list[str] = []
    days = Labels(class_field=field).days(table, len(shapes.attributes), notes)
    for note in notes:
        run.log(note)
    return np.where(np.isnan(days), -1, days != 0)


@dataclass(frozen=True)
class _Inputs:
    """The rasters that a decision rests on, which are checked to share one grid."""

    names: tuple[str, ...]  # their keys in LAYERS
    rasters: tuple[Raster, ...]
    smoothing: int  # the odd width of the window over which ln(1 + F) is averaged

    @classmethod
    def open(cls, names: Sequence[str], paths: Mapping[str, str], smoothing: int) -> _Inputs:
        rasters: list[Raster] = []
        for name in names:
            title, _, kinds = LAYERS[name]
            remedy = "choose that output of the Transitions tool"
            if not paths.get(name):
                raise UserError(f"This decision needs the {title}; {remedy}.")
            rasters.append(raster := Raster.open(paths[name]))
            if len(raster.bands) != 1 or kind_of(raster.metadata) not in ("", *kinds):
                raise UserError(f"'{raster.path}' does not hold the {title}; {remedy}.")
            if not rasters[0].grid.matches(raster.grid):
                raise UserError(
                    f"'{raster.path}' is not on the same pixel grid as '{rasters[0].path}'; "
                    "take both from one run of the Transitions tool."
                )
        return cls(tuple(names), tuple(rasters), smoothing)

    @property
    def source(self) -> Concatenated:
        return Concatenated(self.rasters)

    @property
    def margin(self) -> int:
        return self.smoothing // 2

    def features(self, block: Block) -> np.ndarray:
        return features(block.values, self.names, self.smoothing)


def _classify_block(
    inputs: _Inputs, rule: Rule, cleanup: str, block: Block
) -> dict[str, np.ndarray]:
    values = inputs.features(block)
    valid = np.isfinite(values).all(0)
    changed = clean_up(rule.changed(values), valid, cleanup)
    return mask_block(block.crop(changed), block.crop(valid))


def _stable_samples(
    inputs: _Inputs, stable: Features | None, false_alarm: float, run: Run
) -> Samples:
    if stable is None:
        raise UserError("This decision needs 'Unchanged areas'; draw polygons around some.")
    samples = _gather(inputs, stable, np.zeros(len(stable.geometries), int), run)
    if len(samples.pixels) < (needed := min_stable_samples(false_alarm)):
        raise UserError(
            f"'{stable.name}' covers {len(samples.pixels)} valid pixels and a false-alarm rate of "
            f"{false_alarm:g} needs {needed}; draw larger polygons on the images."
        )
    return samples


def _labelled_samples(inputs: _Inputs, shapes: Features | None, field: str, run: Run) -> Samples:
    if shapes is None:
        raise UserError("This decision needs 'Labelled samples'; draw points or polygons.")
    samples = _gather(inputs, shapes, read_labels(shapes, field, run), run)
    unchanged, changed = np.bincount(samples.changed, minlength=2)
    if min(changed, unchanged) < 2:
        raise UserError(
            f"'{shapes.name}' has {changed} changed and {unchanged} unchanged samples on valid "
            "pixels; check the label field, and give at least two of each."
        )
    return samples


def _gather(inputs: _Inputs, shapes: Features, labels: np.ndarray, run: Run) -> Samples:
    """The features at the valid pixels of those shapes whose label is 0 or 1."""
    grid = inputs.source.grid
    shapes = shapes.projected(grid.crs)
    boxes = np.array([ogr.CreateGeometryFromWkb(wkb).GetEnvelope() for wkb in shapes.geometries])
    function = partial(_under_shapes, inputs, shapes, labels, boxes.reshape(-1, 4))
    return Samples.collect(map_blocks(inputs.source, function, run, margin=inputs.margin))


def _under_shapes(
    inputs: _Inputs, shapes: Features, labels: np.ndarray, boxes: np.ndarray, block: Block
) -> Samples:
    """One block's part of `_gather`. `boxes` holds the shapes' xmin, xmax, ymin and ymax."""
    whole, window = inputs.source.grid, block.window
    grid = whole.cropped(window)
    near = np.flatnonzero((labels >= 0) & boxes_near(boxes, grid))
    burnt = replace(shapes, geometries=[shapes.geometries[n] for n in near]).rasterise(grid)
    values = block.crop(inputs.features(block))
    rows, columns = np.nonzero((burnt >= 0) & np.isfinite(values).all(0))
    numbers = near[burnt[rows, columns]]
    pixels = (rows + window.row) * whole.width + columns + window.column
    return Samples(values[:, rows, columns], labels[numbers] == 1, numbers, pixels)


def _accuracy_rows(held_out: Confusion | None) -> list[tuple[str, str]]:
    if held_out is None:
        return []
    c = held_out
    rows = [
        ("Held-out false alarms", f"{c.false_alarm_rate:.1%} of {c.fp + c.tn:,} unchanged pixels")
    ]
    if c.tp + c.fn:
        rows += [
            ("Held-out detection", f"{c.recall:.1%} of {c.tp + c.fn:,} changed pixels"),
            ("Held-out accuracy", f"{c.accuracy:.1%}"),
            ("Held-out kappa", f"{c.kappa:.3f}"),
        ]
    return rows


def _report(
    headline: str,
    summary: Sequence[tuple[str, str]],
    inputs: _Inputs,
    rule: Rule,
    samples: Samples | None,
    held_out: Confusion | None,
) -> str:
    pieces = [page.paragraph(headline), page.table(summary)]
    if samples is not None:
        draw = partial(_draw_labelled if len(rule.weights) > 1 else _draw_stable, rule, samples)
        method = page.paragraph(
            "The samples were split in two, by whole points or polygons where there are several. "
            "Each half was judged by a rule learnt from the other, before any clean-up. "
            "The map uses the rule learnt from both."
        )
        pieces += [
            page.section("Accuracy", page.table(_accuracy_rows(held_out)), method),
            page.section("Samples", plot(draw, "The samples and the rule", (8, 4))),
        ]
    pieces.append(page.section("Inputs", page.bullets(r.path for r in inputs.rasters)))
    return page.document("SAR Change: classified transitions", *pieces)


def _draw_stable(rule: Rule, samples: Samples, figure: Any) -> None:
    axes = figure.add_subplot(xlabel="ln(1 + F)", ylabel="Pixels")
    axes.hist(samples.values[0], 60, color=FALL, label="Unchanged areas")
    axes.axvline(-rule.bias, color="black", label="Threshold")
    axes.legend(frameon=False)


def _draw_labelled(rule: Rule, samples: Samples, figure: Any) -> None:
    axes = figure.add_subplot(xlabel="ln(1 + F)", ylabel="Spread of the dates (images)")
    for label, name, colour in ((False, "Unchanged", FALL), (True, "Changed", RISE)):
        dots = samples.values[:, samples.changed == label][:, :MAX_DOTS]
        axes.scatter(*dots, s=8, color=colour, alpha=0.5, linewidths=0, label=name)
    (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    extent = left, right, bottom, top
    plane = np.meshgrid(np.linspace(left, right, 800), np.linspace(bottom, top, 400))
    shade = np.where(rule.changed(np.array(plane)), 1, np.nan)
    axes.imshow(shade, "autumn", alpha=0.1, origin="lower", extent=extent, aspect="auto", zorder=0)
    axes.set_title("Shaded: classified as changed", loc="left", fontsize="medium")
    axes.legend(frameon=False, markerscale=2)
