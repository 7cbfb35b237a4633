"""The rasters of a result: how they are written, opened again, and found from one another.

A detector writes CHANGES, with one band of steps in dB per date, and one-band summaries of it.
Tools that only say where something changed write a mask. All the layers of one run carry the same
record in their metadata, which is how one leads to the others, whatever the files are called.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from ..base.dates import check_period, date_in
from ..base.errors import UserError
from ..base.run import Run
from ..base.window import Window
from ..engine.sampling import sample_patches
from ..io.gdal_calls import metadata_of, reading
from ..io.geotiff import RasterSpec
from ..io.grid import Grid
from ..io.provenance import kind_of, record_of, stamp
from ..io.raster import Raster
from ..io.source import Layout
from ..methods.changes import SUMMARIES
from ..methods.detectors.base import detector_class
from ..stack.request import StackRequest

#: A mask's value where a change cannot be told: the largest that a byte holds.
MASK_NODATA = 255
#: A raster without our metadata holds steps only if at least this share of its values is zero, in
#: the pixels that are not zero throughout. A judgement: steps are zero on most dates, and
#: backscatter hardly ever is.
MIN_ZERO_SHARE = 0.1
#: That share is measured on this many patches squared. A judgement: the two kinds of raster are so
#: far apart that a small sample tells them apart.
PATCHES_ACROSS = 2


@dataclass(frozen=True)
class ChangeLayer:
    """A CHANGES raster as a source for the engine, with one layer of steps per date.

    Attributes:
        raster: The file.
        dates: In ascending order.
        record: What the run stored about itself; empty if the file has lost our metadata.
        bands: The raster's band for each date, counted from 0.
    """

    raster: Raster
    dates: tuple[date, ...]
    record: dict[str, Any]
    bands: tuple[int, ...]

    @classmethod
    def open(cls, path: str, run: Run) -> ChangeLayer:
        """Like `of`, for the file at `path`; `run` is passed on."""
        return cls.of(Raster.open(path), run)

    @classmethod
    def of(cls, raster: Raster, run: Run) -> ChangeLayer:
        """Take a raster as a change layer, with dates from its band names or else its record.

        Args:
            raster: A CHANGES output, or a copy that a clip or a warp has stripped of our metadata.
            run: For sampling such a copy, to make sure that it is not a stack of images.

        Raises:
            UserError: The raster has no dates, or holds something other than steps.
        """
        record = record_of(raster.metadata, raster.path)
        found = [date_in(band.description) for band in raster.bands]
        if not any(found) and len(record.get("dates", ())) == len(found):
            found = [date_in(text) for text in record["dates"]]
        dated = sorted((day, band) for band, day in enumerate(found) if day)
        kind = kind_of(raster.metadata)
        if not dated or kind not in ("", "changes") or (not kind and _is_imagery(raster, run)):
            raise UserError(
                f"'{raster.path}' is not a change layer with one dated band per image; "
                "choose the Changes output of a detector."
            )
        dates, bands = zip(*dated)
        return cls(raster, dates, record, bands)

    def between(self, start: date | None, end: date | None) -> ChangeLayer:
        """This layer with only the dates from `start` to `end`, both included; None is no limit.

        Raises:
            UserError: The period is reversed, or holds none of the dates.
        """
        check_period(start, end)
        kept = [
            (day, band)
            for day, band in zip(self.dates, self.bands)
            if (start or date.min) <= day <= (end or date.max)
        ]
        if not kept:
            raise UserError(
                f"'{self.raster.path}' has no date in the chosen range; "
                f"choose dates from {self.dates[0]} to {self.dates[-1]}."
            )
        dates, bands = zip(*kept)
        return ChangeLayer(self.raster, dates, self.record, bands)

    @property
    def grid(self) -> Grid:
        """The grid of the file."""
        return self.raster.grid

    @property
    def layout(self) -> Layout:
        """The file's tiling, counting only the bands in `bands`."""
        return Layout.of_file(len(self.bands), self.raster.interleaved, self.raster.tile)

    def read(self, window: Window, layers: Sequence[int] | None = None) -> np.ndarray:
        """The steps in a `window`, on the dates whose indices are in `layers` (None: on all).

        Returns:
            Float32 (dates, rows, columns) in dB; 0 for no change, NaN where untested.
        """
        bands = self.bands if layers is None else [self.bands[layer] for layer in layers]
        return self.raster.read(window, bands)


def changes_spec(dates: Sequence[date], record: Mapping[str, Any]) -> RasterSpec:
    """How CHANGES is written: a band of dB for each of the `dates`, and the run's `record`."""
    return RasterSpec(
        "float32", np.nan, list(map(str, dates)), stamp("changes", record), unit="dB", sparse=True
    )


def summary_specs(record: Mapping[str, Any]) -> dict[str, RasterSpec]:
    """How COUNT, FIRST and the other one-band summaries are written, with the run's `record`."""
    return {
        name: RasterSpec(dtype, nodata, [description], stamp(name.lower(), record))
        for name, (dtype, nodata, description) in SUMMARIES.items()
    }


def mask_spec(record: Mapping[str, Any]) -> RasterSpec:
    """How a mask is written: bytes of 1 for changed and 0 for not, with the run's `record`."""
    return RasterSpec("uint8", MASK_NODATA, ["Changed"], stamp("mask", record))


def mask_block(changed: np.ndarray, valid: np.ndarray) -> dict[str, np.ndarray]:
    """One block of a mask, as `write_blocks` takes it.

    Args:
        changed: Boolean (rows, columns).
        valid: Boolean (rows, columns): where a change could be told.

    Returns:
        "OUTPUT": uint8 (rows, columns). "counts": the valid pixels that did not and did change.
    """
    counts = np.bincount(changed[valid], minlength=2)
    return {"OUTPUT": np.where(valid, changed, MASK_NODATA).astype(np.uint8), "counts": counts}


def log_changed_share(totals: Mapping[str, np.ndarray], run: Run) -> str:
    """Log how many pixels of a mask changed, and return that sentence.

    Args:
        totals: With the "counts" of `mask_block`, summed over all blocks.
        run: Takes the log line.
    """
    changed, valid = totals["counts"][1], totals["counts"].sum()
    headline = f"{changed:,} of {valid:,} valid pixels changed ({changed / max(valid, 1):.2%})."
    run.log(headline)
    return headline


def open_changes(path: str, elsewhere: Iterable[str], run: Run) -> ChangeLayer:
    """Open a change layer, or the one behind another layer of a result.

    Args:
        path: A CHANGES raster, another layer of a detector's run, or a density map.
        elsewhere: More files to search, as in `rasters_near`.
        run: Is told when a file other than `path` is used.

    Raises:
        UserError: The file is none of these, or its CHANGES raster was not found.
    """
    result = Raster.open(path)
    if not leads_to_changes(result):
        return ChangeLayer.of(result, run)
    if (found := changes_behind(result, elsewhere, run)) is None:
        raise UserError(
            f"'{path}' is not a change layer, and the Changes output of its run was not found; "
            "choose that output."
        )
    run.log(f"Using the Changes output of the same run: '{found.raster.path}'.")
    return found


def leads_to_changes(result: Raster) -> bool:
    """Whether `result` is a density map, or a layer of a detector other than CHANGES itself."""
    record = record_of(result.metadata, result.path)
    is_derived = "changes" in record or _extras(result) is not None
    return is_derived and kind_of(result.metadata) != "changes"


def changes_behind(result: Raster, elsewhere: Iterable[str], run: Run) -> ChangeLayer | None:
    """The change layer that a raster was made from or with; None if it is not found.

    Args:
        result: A raster that `leads_to_changes`. A density map's record has the path of its
            change layer; a detector's layer shares its record with it.
        elsewhere: More files to search, as in `rasters_near`.
        run: For cancelling.
    """
    record = record_of(result.metadata, result.path)
    if "changes" in record:
        path = relocated(record["changes"], result.path)
        return ChangeLayer.open(path, run) if path else None
    for other in rasters_near(result.path, "changes", elsewhere, run):
        if record_of(other.metadata, other.path) == record:
            return ChangeLayer.of(other, run)
    return None


def find_confidence(result: Raster, elsewhere: Iterable[str], run: Run) -> Raster | None:
    """The CONFIDENCE raster that has the same record as a result, and covers it.

    Args:
        result: Any layer of a detector's run, or a clip of one.
        elsewhere: More files to search, as in `rasters_near`.
        run: Is told which file was found, or that none was.

    Returns:
        None if it was not found, or if that detector writes no confidence.
    """
    if "CONFIDENCE" not in (_extras(result) or ()):
        return None
    record = record_of(result.metadata, result.path)
    for other in rasters_near(result.path, "confidence", elsewhere, run):
        if record_of(other.metadata, other.path) == record and _covers(other, result):
            run.log(f"Confidence: '{other.path}'.")
            return other
    run.log("The Confidence output of this result was not found.")
    return None


def rasters_near(path: str, kind: str, elsewhere: Iterable[str], run: Run) -> Iterator[Raster]:
    """Search for our outputs of one kind. Of any other raster only the metadata is read.

    Args:
        path: A file. The GeoTIFFs in its folder are searched, and those called `<KIND>.tif` in the
            folders beside that, since Processing gives each temporary output a folder of its own.
        kind: As in `SARCHANGE_KIND`, such as "changes".
        elsewhere: More rasters to search, such as the project's, in any format that GDAL reads.
        run: For cancelling.

    Yields:
        Each readable one once, those whose names suggest the kind first.
    """
    folder = Path(path).parent
    nearby = (*sorted(folder.glob("*.[tT][iI][fF]*")), *folder.parent.glob(f"*/{kind.upper()}.tif"))
    geotiffs = (str(file) for file in nearby if _is_geotiff(file))
    files = {Path(file).resolve(): file for file in (*geotiffs, *elsewhere)}
    for file in sorted(files.values(), key=lambda file: kind[:4] not in Path(file).name.lower()):
        run.check()
        with suppress(UserError):
            with reading(file) as dataset:
                metadata = metadata_of(dataset)
            if kind_of(metadata) == kind:
                record_of(metadata, file)  # raises for a damaged or newer record
                yield Raster.open(file)


def relocated(stored: str, result: str) -> str:
    """Where a file or folder that a record names is today.

    Args:
        stored: The path in the record, written on this or another operating system.
        result: The file that holds the record. If `stored` is gone, ever shorter ends of it are
            tried in this file's folder and the one above, in case both have moved together.

    Returns:
        A path that exists, or else "".
    """
    if Path(stored).exists():
        return stored
    parts = PureWindowsPath(stored).parts[1:]  # splits at either kind of slash
    tails = [parts[start:] for start in range(len(parts))]
    beside = list(Path(result).parents)[:2]
    places = (folder.joinpath(*tail) for tail in tails for folder in beside)
    return next((str(place) for place in places if place.exists()), "")


def relocated_images(request: StackRequest, result: str) -> StackRequest:
    """A `request` from the record of the file `result`, with the paths that hold today.

    Raises:
        UserError: An image or their folder is gone.
    """

    def find(stored: str) -> str:
        # What is no plain path, such as a subdataset or a member of a ZIP, is left to GDAL.
        is_plain = Path(stored).is_absolute() or PureWindowsPath(stored).is_absolute()
        if not is_plain or stored.startswith("/vsi"):
            return stored
        if found := relocated(stored, result):
            return found
        raise UserError(f"'{stored}' is no longer there; locate the images.")

    with suppress(UserError, OSError):  # the dates may be a table's path, or a long typed list
        request = replace(request, dates=find(request.dates))
    return replace(request, folder=find(request.folder), inputs=tuple(map(find, request.inputs)))


def _is_geotiff(file: Path) -> bool:
    return file.name.lower().endswith((".tif", ".tiff")) and file.is_file()


def _is_imagery(raster: Raster, run: Run) -> bool:
    """Whether too few values are zero for the raster to hold steps."""
    values = sample_patches(raster, run, across=PATCHES_ACROSS).values
    active = (np.nan_to_num(values) != 0).any(0)
    return bool(active.any()) and np.mean(values[:, active] == 0) < MIN_ZERO_SHARE


def _extras(result: Raster) -> Iterable[str] | None:
    """The further outputs of the detector that wrote the raster; None if no detector did."""
    tool = record_of(result.metadata, result.path).get("tool")
    with suppress(UserError):
        return detector_class(str(tool)).extras
    return None


def _covers(whole: Raster, part: Raster) -> bool:
    """Whether `part` is the same grid or a clip of it."""
    column, row = map(round, whole.grid.to_pixel(*part.grid.to_map(0, 0)))
    window = part.grid.window._replace(row=row, column=column).overlap(whole.grid.window)
    return window is not None and whole.grid.cropped(window).matches(part.grid)
