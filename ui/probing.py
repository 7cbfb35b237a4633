"""The places under inspection and their evidence, kept up to date off the GUI thread."""

from __future__ import annotations

import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial

from qgis.PyQt.QtCore import QObject, pyqtSignal

from ..core.base.errors import UserError
from ..core.base.run import Run
from ..core.inspection.detections import Method
from ..core.inspection.evidence import Evidence
from ..core.inspection.origin import MissingInput, SearchHints, trace
from ..core.inspection.places import Place
from ..core.inspection.session import InspectionSession, OutsideImages
from .traces import COLOURS, Trace
from .worker import Worker

Methods = Sequence[tuple[str, "Method | None"]]  # with their titles; the first leads


class Probing(QObject):
    """Holds the session, the pinned places and the latest one, and makes `traces` of them."""

    opened = pyqtSignal(object)  # the InspectionSession
    updated = pyqtSignal(bool)  # whether the detectors have answered too

    def __init__(self) -> None:
        super().__init__()
        self.worker = Worker()
        self.session: InspectionSession | None = None
        self.methods: Methods = ()
        self.traces: list[Trace] = []  # the pins, then the latest place
        self._pins: dict[Place, str] = {}  # with their colours
        self._place: Place | None = None
        self._known: dict[Place, tuple[Methods, Evidence]] = {}
        self._closed = threading.Event()

    def open(self, path: str, hints: SearchHints) -> None:
        """The places stay, to be looked up in the new session. An empty path opens nothing."""
        self.close()
        if path:
            # Unlike a job's own run, this one outlasts a click: a fit is not started over.
            run = Run(cancelled=self._closed.is_set)
            self.worker.start(
                lambda _: [InspectionSession(trace(path, hints, run), run)], self._opened
            )
        self._receive(([], True))

    def close(self) -> None:
        """Stop reading and fitting, and drop the session. The places stay."""
        self.worker.cancel()
        self._closed.set()
        self._closed, self._known, self.session = threading.Event(), {}, None

    def _opened(self, session: InspectionSession) -> None:
        self.session = session
        self.opened.emit(session)

    @property
    def latest(self) -> Place | None:
        """The place that was picked last, unless it has been pinned."""
        return self._place

    @property
    def has_site(self) -> bool:
        """Whether the latest place is a site."""
        return bool(self._place and self._place.event)

    def pick(self, place: Place | None, keep: bool = False) -> None:
        """Make this the latest place. With `keep`, the one before is pinned first."""
        if keep:
            self._pin()
        self._place = place
        self.refresh()

    def nudge(self, down: int, right: int) -> None:
        """Move the latest place by so many rows and columns, if it is a pixel."""
        if self.session and self._place and not self._place.is_area:
            with suppress(UserError):
                self.pick(self.session.neighbour(self._place, down, right))

    def pin(self) -> None:
        """Keep the latest place on show while others are picked."""
        self.pick(None, keep=True)

    def _pin(self) -> None:
        """The oldest pin gives way when the colours run out."""
        if self._place and self._place not in self._pins:
            self._pins[self._place] = self._free_colour()
            if len(self._pins) == len(COLOURS):
                del self._pins[next(iter(self._pins))]

    def clear(self) -> None:
        """Forget all places."""
        self._pins = {}
        self.forget()

    def forget(self) -> None:
        """Forget the latest place."""
        self.pick(None)
        self._receive(([], True))

    def _free_colour(self) -> str:
        return next(colour for colour in COLOURS if colour not in self._pins.values())

    def refresh(self) -> None:
        """Look up what is new among the places and `methods`; `updated` follows."""
        if self.session:
            places = dict(self._pins)
            if self._place:
                places.setdefault(self._place, self._free_colour())
            job = partial(_probe, self.session, places, self._place, self.methods, self._known)
            self.worker.start(job, self._receive)

    def _receive(self, result: tuple[list[Trace], bool]) -> None:
        self.traces, complete = result
        self.updated.emit(complete)


def _probe(
    session: InspectionSession,
    places: Mapping[Place, str],
    latest: Place | None,
    methods: Methods,
    known: dict[Place, tuple[Methods, Evidence]],
    run: Run,
) -> Iterator[tuple[list[Trace], bool]]:
    """The samples come first if the detectors will keep the user waiting, or fail."""

    def traces() -> list[Trace]:
        return [Trace(known[place][1], places[place]) for place in places if place in known]

    problem: UserError | None = None
    for place in known.keys() - places.keys():
        del known[place]
    try:
        for place in places:
            try:
                earlier, evidence = known.get(place) or ((), session.evidence(place, run))
            except (OutsideImages, MissingInput) as error:
                problem = error if place == latest else problem
            else:
                known[place] = (
                    (earlier, evidence) if earlier == methods else ((), evidence.without_findings())
                )
        # A site comes with its own event, and needs no detector.
        waiting = [p for p, (earlier, _) in known.items() if earlier != methods and not p.event]
        if waiting and not all(session.is_fitted(method) for _, method in methods):
            yield traces(), False
        for place in waiting:
            known[place] = methods, session.with_findings(known[place][1], dict(methods), run)
    except UserError as error:
        problem = error
    yield traces(), True
    if problem:
        raise problem
