"""Finding the scatterers of a stack, and writing the layers and the report."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from datetime import date
from functools import partial
from pathlib import Path

import numpy as np

from ...base.errors import UserError
from ...base.run import Run
from ...engine.blocks import Block, write_blocks
from ...io.provenance import record_of
from ...io.raster import Raster
from ...io.staging import scratch_beside, staged
from ...methods.scatterers import require_scipy
from ...methods.scatterers.classes import KINDS, Classifier
from ...methods.scatterers.fading import Fading
from ...methods.scatterers.measures import Layer
from ...methods.scatterers.periodogram import Periodogram
from ...methods.scatterers.settings import Radar, Settings
from ...stack.opening import open_stack
from ...stack.request import StackRequest
from ...stack.stack import Stack
from ..geocode import on_map
from .baselines import Baselines
from .outputs import NODATA, classes_spec, write_points
from .report import Findings, scatterer_report
from .survey import survey_stack

#: With fewer dates the user is warned. A judgement: on a short series only a strong point can be
#: told from clutter.
ADVISED_DATES = 20
#: The warning for a stack without baselines, or whose baselines are all the same.
NO_HEIGHTS = (
    "Without baselines, heights are not estimated and are left empty. Points much higher or lower "
    "than those around them, such as the tops of tall buildings, are then missed, and velocities "
    "are less exact. If you have the baselines, choose their table as 'Baselines'."
)


def map_scatterers(
    request: StackRequest,
    settings: Settings,
    *,
    baselines: str = "",
    geometry: Mapping[str, float | None] | None = None,
    outputs: Mapping[str, str],
    run: Run,
) -> Findings:
    """Find the persistent, vanished and emerged scatterers of a complex stack.

    Args:
        request: Co-registered complex images of one track, or their interferograms with one date.
        settings: Of the search and its filters.
        baselines: A table, or a Doris result file or folder. Empty: the Doris files among the
            images, and without those no heights are estimated.
        geometry: What the user knows of the fields of `Radar`. The rest comes from the Doris files
            or a simulated stack's record, or else is Sentinel-1's, with a warning.
        outputs: Paths for any of CLASSES (a raster), POINTS (a vector layer) and REPORT (HTML).
        run: For threads, progress, messages and cancelling.

    Returns:
        The counts and thresholds that the report shows.

    Raises:
        UserError: If scipy is missing, or the images, baselines or settings cannot be used.
    """
    require_scipy("spatial")  # fail before any reading
    stack = open_stack(
        request, run.part(0, 0.02), min_dates=2 * settings.min_dates, complex_values=True
    )
    table = Baselines.find(baselines, request.folder or str(Path(stack.files[0]).parent))
    metres = table.on(stack.dates) if table else None
    has_heights = len(set(metres or ())) > 1
    if not has_heights:
        run.warn(NO_HEIGHTS)
    radar = _radar(geometry or {}, table, stack, has_heights, run)
    rates = radar.phase_rates(stack.dates, metres or [0] * len(stack.dates))
    rates *= -1 if settings.reverse_phase else 1
    periodogram = Periodogram(rates, (settings.height_range, settings.velocity_range))
    break_index = _break_index(stack.dates, settings)
    fading = Fading.of(stack.dates, stack.reference) if stack.reference else None
    if len(stack.dates) < ADVISED_DATES:
        run.warn(f"With fewer than {ADVISED_DATES} dates, only the strongest points are found.")
    record = {
        "tool": "scatterers",
        "settings": {**asdict(settings), **asdict(radar)},
        "stack": stack.request.to_record(),
        "dates": stack.dates,
        "baselines": metres,
    }
    inputs = [*stack.inputs, table.source] if table else stack.inputs
    with (
        staged(outputs, inputs, run, vectors=["POINTS"]) as paths,
        scratch_beside(paths) as scratch,
    ):
        path = scratch / "measures.tif"
        survey = survey_stack(
            stack, settings, periodogram, break_index, fading, path, run.part(0.02, 0.85)
        )
        measures = Raster.open(str(path))
        run = replace(run, scheduler="")  # a cluster may not see that file
        classifier = Classifier(settings, [threshold.value for threshold in survey.thresholds])
        function = partial(_classify_block, classifier, len(stack.dates))
        specs = {"CLASSES": classes_spec(record)}
        with on_map(stack, specs, paths, run.part(0.85, 0.9)) as (rasters, part):
            totals = write_blocks(
                measures, function, specs, rasters, part, margin=classifier.margin
            )
        if "POINTS" in paths:
            write_points(stack, measures, classifier, paths["POINTS"], run.part(0.9, 1))
        findings = Findings(survey, **totals)
        (run.log if findings.points.any() else run.warn)(findings.headline)
        if "REPORT" in paths:
            report = scatterer_report(stack, metres, radar, settings, findings)
            paths["REPORT"].write_text(report, "utf-8")
    return findings


def _radar(
    given: Mapping[str, float | None],
    baselines: Baselines | None,
    stack: Stack,
    has_heights: bool,
    run: Run,
) -> Radar:
    """Each field from the user, else the baselines' files, else the stack, else the default."""
    raster = stack.parts[0].layer.raster
    known = {
        **record_of(raster.metadata, raster.path).get("radar", {}),
        **(baselines.geometry if baselines else {}),
        **{name: value for name, value in given.items() if value is not None},
    }
    defaults = asdict(Radar())
    needed = defaults if has_heights else ["wavelength"]
    if assumed := [f"{n.replace('_', ' ')} {defaults[n]:g}" for n in needed if n not in known]:
        run.warn(
            f"Assuming Sentinel-1's {', '.join(assumed)}; for another radar give its own, "
            f"or {'heights and ' * has_heights}velocities will be off by a factor."
        )
    return Radar(**{name: known.get(name, value) for name, value in defaults.items()})


def _break_index(dates: Sequence[date], settings: Settings) -> int | None:
    """The number of the first date of the back set."""
    if settings.break_date is None:
        return None
    index, side = bisect_left(dates, settings.break_date), settings.min_dates
    if not side <= index <= len(dates) - side:
        raise UserError(
            f"The break date {settings.break_date} does not have {side} images on either side; "
            f"choose one from {dates[side]} to {dates[-side]}, or leave it empty to search."
        )
    return index


def _classify_block(classifier: Classifier, dates: int, block: Block) -> dict[str, np.ndarray]:
    classes, removed = map(block.crop, classifier.classify(block.values))
    layers = block.crop(block.values)
    breaks = [layers[Layer.BREAK, classes == kind].astype(int) for kind in KINDS]
    return {
        "CLASSES": np.where(np.isnan(layers[Layer.KIND]), NODATA, classes),
        "by_date": np.array([np.bincount(indices, minlength=dates) for indices in breaks]),
        "removed": np.stack([(removed == kind).sum((1, 2)) for kind in KINDS], 1),
    }
