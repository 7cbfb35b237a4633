"""The sites tool: open the stack, search it, carry the earlier reviews over, and write it all."""

from __future__ import annotations

import json
import os
import shutil
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from math import inf
from pathlib import Path
from typing import Any, Callable

from ...base.errors import UserError
from ...base.run import Run
from ...io.datasets import split_layer
from ...io.staging import Staging, finishing, staging_of
from ...io.vectors import SHAPEFILE_TEXT, Features
from ...methods.detectors.base import MIN_DATES
from ...methods.detectors.detect import Detect
from ...stack.opening import open_stack
from ...stack.request import LONG_LIST, StackRequest, counted, listed
from ...stack.stack import Stack
from .finding import Findings, Search, search_stack
from .folder import COPIES, FILES, RASTERS, own_layer, with_folder
from .layer import REJECTED, SiteLayer, file_of, write_sites
from .matching import DISPUTED, Carried, carry_over, identity
from .report import write_report
from .reviews import Review, Typed, fingerprints, keep_waiting, read_earlier, waiting_file
from .spool import Spool

#: The names of the outputs that are layers of sites.
LAYERS = ("SITES", COPIES["SITES"])
#: How often the report is made again for reviews that are typed while it is being made. A
#: judgement: the run must be able to end while the analyst works on.
MAX_REPORTS = 3
#: The shares of the progress bar at which opening and searching end.
OPENED, SEARCHED = 0.02, 0.95


def map_sites(
    request: StackRequest,
    search: Search,
    *,
    outputs: Mapping[str, str],
    run: Run,
    stable: Features | None = None,
) -> Findings:
    """Find the sites of a stack, and write them with the reviews of those that they replace.

    Args:
        request: The images.
        search: What to look for.
        outputs: Paths by name: SITES, the folder RESULTS or both, and any others of `folder.FILES`.
        run: For threads, memory, progress, messages and cancelling.
        stable: Polygons on ground that is known not to have changed.

    Returns:
        What was found. Its sites have been taken.

    Raises:
        UserError: The images do not suit, an earlier layer cannot be read, or an output cannot be
            written.
    """
    warnings: list[str] = []
    noting = replace(run, warn=partial(_keep, warnings, run.warn))
    stack = open_stack(
        request, noting.part(0, OPENED), channels=Detect.channels, min_dates=MIN_DATES
    )
    files = with_folder(outputs)
    with staging_of(run) as staging:
        staging.inputs += stack.inputs
        paths = _stage(files, staging)
        results = _Results(stack, files, paths, staging.scratch())
        results.read(run)  # to refuse an unreadable layer before the long wait
        with finishing(paths):
            rasters = {name: paths[name] for name in RASTERS if name in paths}
            if "REPORT" in paths:
                rasters.setdefault("BACKDROP", results.scratch / FILES["BACKDROP"])
            searching = noting.part(OPENED, SEARCHED)
            found = search_stack(stack, search, rasters, results.scratch, searching, stable)
            results.take(found, warnings, str(rasters.get("BACKDROP", "")))
        results.revise(run.part(SEARCHED, 1))
        staging.heir = results
    return found


def _stage(files: Mapping[str, str], staging: Staging) -> dict[str, Path]:
    """Where to write each of the `files`. Those outside the results folder are claimed first."""
    folder, paths = files.get("RESULTS", ""), {}
    inside = [n for n in files if folder and Path(files[n]).parent == Path(folder)]
    for name in sorted(files, key=lambda name: (name in inside, name == "RESULTS")):
        if name == "RESULTS":
            staging.claim_folder(folder)
        else:
            paths[name] = staging.add(files[name], name in LAYERS)
        if name in LAYERS:
            staging.claim(waiting_file(files[name]), is_vector=True)
    return paths


@dataclass
class _Results:
    """Writes all that shows the reviews, and again if those change. It is a `staging.Heir`.

    Attributes:
        stack: The images.
        files: The outputs by name.
        paths: Where they are staged.
        scratch: A folder that lasts until they are published.
    """

    stack: Stack
    files: Mapping[str, str]
    paths: Mapping[str, Path]
    scratch: Path
    _earlier: Typed | None = None
    _carried: Carried = field(default_factory=Carried)
    _revisions: int = 0

    @property
    def _layers(self) -> list[str]:
        return [self.files[name] for name in LAYERS if name in self.files]

    def read(self, run: Run) -> Typed:
        """What the earlier layers hold now."""
        own = self.files[own_layer(self.files)] if "RESULTS" in self.files else ""
        with finishing(self.paths):
            return read_earlier(self._layers, own, run)

    def take(self, found: Findings, warnings: Sequence[str], backdrop: str) -> None:
        """Take the sites that were `found`, with the run's `warnings` and its `backdrop`."""
        self._found, self._backdrop = found, backdrop
        self._sites = Spool(self.scratch / "sites.spool", found.sites)
        self._warnings = list(warnings)

    def revise(self, run: Run) -> None:
        earlier = self.read(run)
        if earlier == self._earlier:
            return
        are_short = all(file_of(layer).suffix.lower() == ".shp" for layer in self._layers)
        limit = SHAPEFILE_TEXT if are_short else inf
        with finishing(self.paths):
            self._carried = carry_over(earlier.reviews, self._sites, self._found.crs, run, limit)
            self._earlier, self._revisions = earlier, self._revisions + 1
            for name in filter(self.files.__contains__, LAYERS):
                self._write_layer(name, earlier.added, run)
            if self._revisions <= MAX_REPORTS:
                self._write_reports(run)

    def secure(self, run: Run) -> None:
        if self._carried.typed:
            run.log(f"Reviews were carried over to {counted(len(self._carried.typed), 'site')}.")
        for warning in self._on_reviews():
            run.warn(warning)
        if self._revisions > MAX_REPORTS and "REPORT" in self.files:
            run.warn("The report lacks the reviews of the last few moments; make it again.")
        (run.log if self._sites.count else run.warn)(self._answer())
        run.commit()
        # Until the new layers are in place, what has waited so far must stay as well.
        self._keep_waiting([*self._waited(), *self._carried.waiting], self._waited())

    def tidy(self, run: Run) -> None:
        try:
            self._keep_waiting(self._carried.waiting, [*self._waited(), *self._carried.waiting])
        except UserError as error:
            run.warn(f"Reviews that were carried over are still listed as unmatched. {error}")

    def _waited(self) -> list[Review]:
        return [review for review in self._earlier.reviews if review.why] if self._earlier else []

    def _keep_waiting(self, reviews: Sequence[Review], present: Sequence[Review]) -> None:
        """Have the files hold these `reviews` in place of those that are `present`."""
        for layer in self._layers:
            new, old = (
                {(identity(review), review.why): review for review in some if review.home == layer}
                for some in (reviews, present)
            )
            if new.keys() != old.keys() and self._earlier:
                keep_waiting(layer, list(new.values()), self._earlier.added)

    def _write_layer(self, name: str, added: Mapping[str, type], run: Run) -> None:
        def rows() -> Iterator[dict[str, Any]]:
            for site in self._sites:
                run.check()
                yield {**vars(site), **self._carried.typed.get(site.site, {})}

        for written in self.paths[name].parent.iterdir():
            written.unlink()
        write_sites(self.paths[name], rows(), self._found.crs, self._record(name), added)

    def _record(self, name: str) -> dict[str, Any]:
        """That of `SiteLayer`. A layer that is written twice also has what `reviews` needs."""
        found, folder = self._found, file_of(self.files[name]).absolute().parent
        record = {
            "tool": "sites",
            "settings": asdict(found.search),
            **self.stack.record,
            "warnings": [*self._warnings, *self._on_reviews()],
            "hectares": found.hectares,
            "stretch": found.stretch,
        }
        if len(self._layers) > 1:
            record["carried"] = fingerprints(self._carried.typed)
            record["run"] = zlib.crc32(json.dumps(record, default=str).encode())
        if name == COPIES["SITES"]:
            record["twin"] = _relative(self.files["SITES"], folder)
        rasters = {n: _relative(self.files[n], folder) for n in RASTERS if n in self.files}
        return {**record, "rasters": rasters, "folder": os.path.normpath(folder)}

    def _write_reports(self, run: Run) -> None:
        layer, html = (
            SiteLayer.open(str(self.paths[own_layer(self.files)])),
            self.paths.get("REPORT"),
        )
        table, backdrop = self.paths.get("TABLE"), self._backdrop
        write_report(layer, html, table, run, stack=self.stack, backdrop=backdrop)
        if html and COPIES["REPORT"] in self.paths:
            shutil.copyfile(html, self.paths[COPIES["REPORT"]])

    def _on_reviews(self) -> list[str]:
        """Warnings about the reviews that need the analyst."""
        warnings, disputed = [], self._carried.disputed
        homes = listed(f"'{waiting_file(review.home)}'" for review in self._carried.waiting)
        if disputed:
            warnings.append(
                f"Earlier reviews conflict on site{'s' * (len(disputed) > 1)} "
                f"{listed(disputed, LONG_LIST)}; decide again. The note shows what was entered, "
                f"which is also kept in {homes}."
            )
        waiting = (r for r in self._carried.waiting if r.why != DISPUTED or not disputed)
        if count := len(set(map(identity, waiting))):
            warnings.append(
                f"{counted(count, 'earlier review')} could not be carried over to a site, and "
                f"{'is' if count == 1 else 'are'} kept in {homes}; later runs will try again."
            )
        return warnings

    def _answer(self) -> str:
        search, sites, dates = self._found.search, self._sites, self.stack.dates
        period = f"from {dates[0]} to {dates[-1]}"
        if not sites.count:
            remedies = ["a longer period", "a lower 'Smallest area'"]
            remedies += ["looking for anything"] * (search.look_for != Search.look_for)
            wanted = "" if search.look_for == Search.look_for else f" of {search.look_for}"
            return (
                f"No sites{wanted} were found in {self._found.hectares:,.1f} ha {period}; if you "
                f"expected some, try {', '.join(remedies[:-1])} or {remedies[-1]}."
            )
        answer = f"Found {_tally(sites.count, sites.hectares)} {period}"
        typed = self._carried.typed
        if rejected := {rank for rank in typed if typed[rank].get("review") == REJECTED}:
            kept = [site.hectares for site in sites if site.site not in rejected]
            answer += f"; without the rejected, {_tally(len(kept), sum(kept))}"
        return f"{answer}."


def _tally(sites: int, hectares: float) -> str:
    """To a tenth of a hectare, or to a square metre below one."""
    area = f"{hectares:,.1f}" if hectares >= 1 else f"{hectares:.4g}"
    return f"{sites:,} site{'s' * (sites != 1)} covering {area} ha"


def _relative(output: str, folder: Path) -> str:
    """With forward slashes, which every system reads; in full if it is on another drive."""
    file = split_layer(output)[0]
    try:
        return Path(os.path.relpath(file, folder)).as_posix() + output[len(file) :]
    except ValueError:
        return output


def _keep(warnings: list[str], warn: Callable[[str], None], text: str) -> None:
    warnings.append(text)
    warn(text)
