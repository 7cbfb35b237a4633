"""Writing the page and the table, at the end of a search or later from the layer alone."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path, PureWindowsPath

from ....base.errors import UserError
from ....base.run import Run
from ....io.provenance import record_of
from ....io.staging import staged
from ....io.tables import write_csv
from ....methods.detectors.detect import Detect
from ....stack.opening import open_stack
from ....stack.request import StackRequest, listed
from ....stack.stack import Stack
from ...change_layers import rasters_near, relocated_images
from ..layer import SiteLayer, file_of
from .evidence import Evidence, gather
from .page import answer, dates_in, page
from .site_map import Backdrop
from .tally import MAX_CARDS, Tally

#: The shares of the progress bar at which the images have been found; and of the rest, those at
#: which the sites, the backdrop and the images have been read.
OPENED, TALLIED, MAPPED, GATHERED = 0.1, 0.2, 0.5, 0.9


def report_sites(
    source: str, *, outputs: Mapping[str, str], run: Run, copy: str = "", record: str = ""
) -> None:
    """Report on a layer of sites as it is now, with the images and the backdrop that it names.

    Args:
        source: Its path, or `file.gpkg|layername=name`. It may be empty if there is a `copy`.
        outputs: Paths by name: any of REPORT and TABLE.
        run: For threads, memory, progress, messages and cancelling.
        copy: A file with the sites, where they are not simply those of `source`: filtered, edited
            or in a database. Only the record is then taken from `source`.
        record: As JSON, for sites that have none in a file.
    """
    layer = original = _open_copy(copy) if copy else SiteLayer.open(source)
    if copy and source:
        with suppress(UserError):
            original = SiteLayer.open(source)
        layer = replace(layer, record=original.record)
    if record and not original.record:
        layer = original = replace(layer, record=record_of({"SARCHANGE_RECORD": record}, "Sites"))
    stack, no_images = None, ""
    try:
        stack = _images_of(original, run.part(0, OPENED))
    except UserError as error:
        no_images = str(error)
    backdrop = _backdrop_of(original, run)
    with staged(outputs, [source, copy, backdrop, *(stack.inputs if stack else ())], run) as paths:
        html, table = paths.get("REPORT"), paths.get("TABLE")
        run.log(_write(layer, html, table, run.part(OPENED, 1), stack, backdrop, no_images))


def write_report(
    layer: SiteLayer,
    html: Path | None,
    table: Path | None,
    run: Run,
    *,
    stack: Stack | None = None,
    backdrop: str = "",
) -> None:
    """Write the page and the table of the sites that are not rejected.

    Args:
        layer: The sites.
        html, table: From `staged`, for the page and for the CSV; None if it is not wanted.
        run: For threads, memory, progress and cancelling. It is warned of what the page lacks.
        stack: The images that the sites were found in. Without them, cards have no pictures.
        backdrop: The path of the run's BACKDROP. Without it, the sites are drawn on plain ground.
    """
    if html or table:
        _write(layer, html, table, run, stack, backdrop, "")


def _write(
    layer: SiteLayer,
    html: Path | None,
    table: Path | None,
    run: Run,
    stack: Stack | None,
    backdrop: str,
    no_images: str,
) -> str:
    """As `write_report`; `no_images` says why there is no stack. Returns the page's answer."""
    tally = Tally.of(layer.sites(), layer.crs, run)
    if table:
        write_csv(table, tally.rows())
    if html:
        ground, evidence, no_backdrop = None, dict[int, Evidence](), ""
        try:
            if backdrop:
                limits = layer.record.get("stretch", ())
                ground = Backdrop.read(backdrop, limits, run.part(TALLIED, MAPPED))
        except UserError as error:
            no_backdrop = str(error)
        try:
            if stack:
                evidence = gather(tally, stack, run.part(MAPPED, GATHERED))
        except UserError as error:
            no_images = str(error)
        missing = []
        if not (layer.record or stack or ground):
            missing.append(
                "This layer does not record how it was made, so the report has no backdrop, "
                "pictures or settings; use the GeoPackage that Find sites wrote to get them."
            )
        elif tally.sites:
            if not ground:
                reason = no_backdrop or "It was not found; keep it in the folder of the sites."
                missing.append(f"The map has no backdrop. {reason}")
            if not evidence:
                reason = no_images or "The images were not found, or do not show these sites."
                missing.append(f"The sites have no pictures or plots. {reason}")
            elif unseen := [s.site for n, s in enumerate(tally.leading) if n not in evidence]:
                missing.append(f"The images have no data for site {listed(unseen, MAX_CARDS)}.")
        for text in missing:
            run.warn(text)
        run.check()
        html.write_text(page(tally, layer.record, ground, evidence, missing), "utf-8")
    run.progress(1)
    return answer(tally, layer.record)


def _open_copy(path: str) -> SiteLayer:
    try:
        return SiteLayer.open(path)
    except UserError:  # its message would name a file that the user has never seen
        raise UserError(
            "The layer does not hold sites; choose the Sites output of Find sites."
        ) from None


def _images_of(layer: SiteLayer, run: Run) -> Stack | None:
    """The stack in a layer's record, without images that were added later; None if it has none."""
    request, dates = StackRequest.from_record(layer.record.get("stack", {})), dates_in(layer.record)
    if not (request.name and dates):
        return None
    try:
        request = relocated_images(request, str(file_of(layer.source)))
    except UserError:
        raise UserError(
            f"The images are no longer at '{request.name}'; put them back, or beside the folder "
            "of the sites."
        ) from None
    request = replace(request, start=dates[0], end=dates[-1])
    silent = replace(run, log=Run.log, warn=Run.warn)  # the record has the warnings
    return open_stack(request, silent, channels=Detect.channels)


def _backdrop_of(layer: SiteLayer, run: Run) -> str:
    """Where the record says that it is, or else a backdrop of the same images nearby; or ''."""
    if not layer.record:
        return ""
    file, stored = str(file_of(layer.source)), layer.record.get("rasters", {}).get("BACKDROP")
    if stored and (path := Path(file).parent / PureWindowsPath(stored).as_posix()).is_file():
        return str(path)
    for raster in rasters_near(file, "backdrop", (), run):
        if record_of(raster.metadata, raster.path).get("stack") == layer.record.get("stack"):
            return raster.path
    return ""
