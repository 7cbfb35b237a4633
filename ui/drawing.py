"""The plot of the series, on a matplotlib figure. Its x axis is in days since 1970."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from ..core.base.dates import day_number, from_day_number
from ..core.base.dependencies import require
from ..core.inspection.evidence import Finding
from ..processing.compat import tr
from ..processing.styles import FALL, RISE
from .traces import Trace, decibels

MARKERS = "o^sD"
#: In lines of text.
LEFT, RIGHT, BOTTOM = 4.0, 1.0, 1.9
LANE, LABEL_WIDTH, TICK_WIDTH = 1.3, 6.0, 6.5
#: The round intervals between ticks to choose from.
TICK_MONTHS = (1, 2, 3, 6, 12, 24, 60, 120, 240, 1200)


@dataclass(frozen=True)
class Content:
    """What the plot and the table show. `period` is in days since 1970."""

    traces: Sequence[Trace] = ()  # the last one gets the labels
    polarisations: Sequence[int] = ()  # those to draw
    period: tuple[float, float] | None = None  # zoomed into

    @property
    def days(self) -> np.ndarray:
        """The latest place's dates, in days since 1970."""
        return np.array([day_number(day) for day in self.traces[-1].evidence.dates])


class Drawing:
    """A figure that keeps its axes, since making them takes longer than all the rest."""

    def __init__(self, background: str, foreground: str, font_size: float) -> None:
        agg = require("matplotlib.backends.backend_agg", "The plot")
        self.figure = require("matplotlib.figure", "The plot").Figure(facecolor=background)
        self.canvas = agg.FigureCanvasAgg(self.figure)
        self._background, self._foreground, self._font_size = background, foreground, font_size
        self._text = {"color": foreground, "fontsize": font_size}
        self.axes = self.figure.add_axes((0, 0, 1, 1), facecolor=background)
        self.axes.tick_params(colors=foreground, labelsize=font_size)
        self.axes.grid(axis="y", color=foreground, alpha=0.12)
        self.axes.set_axisbelow(True)
        self.axes.set_ylabel(tr("Backscatter (dB)"), **self._text)
        for name, spine in self.axes.spines.items():
            spine.set(color=foreground, alpha=0.5, visible=name in ("left", "bottom"))

    def draw(self, content: Content, title: str = "") -> None:
        """Redraw the axes to fit the size of the figure. `content` must have a trace."""
        axes = self.axes
        for artist in (*axes.lines, *axes.collections, *axes.patches, *axes.texts):
            artist.remove()
        width, height = self.figure.get_size_inches() * 72 / (1.2 * self._font_size)  # in lines
        top = 0.6 + self._legend(content, title, width, height)
        inner = max(width - LEFT - RIGHT, 1), max(height - top - BOTTOM, 1)
        axes.set_position((LEFT / width, BOTTOM / height, inner[0] / width, inner[1] / height))
        days = content.days
        spare = 0.02 * max(days[-1] - days[0], 50)
        axes.set_xlim(content.period or (days[0] - spare, days[-1] + spare))
        axes.set_xticks(*date_ticks(axes.get_xlim(), max(2, int(inner[0] / TICK_WIDTH))))
        for trace in content.traces:
            for number in content.polarisations:
                self._series(trace, number, days, number == content.polarisations[0])
        lanes = self._lanes(content, days, min(LANE / inner[1], 0.12))
        latest = content.traces[-1]
        labels = self._changes(latest, days, inner, lanes) or self._event(latest, inner, lanes)
        self._fit_height(content, lanes, labels, min(max(inner[1] / LANE, 2), 6))

    def _series(self, trace: Trace, number: int, days: np.ndarray, first: bool) -> None:
        evidence, colour, axes = trace.evidence, trace.colour, self.axes
        db = evidence.db[number]
        style = {"color": colour, "marker": MARKERS[number], "ms": 4.5 if len(db) < 90 else 3}
        axes.plot(days, db, color=colour, lw=0.7, alpha=0.4)
        tested = ~np.isnan(evidence.findings[0].steps) if evidence.findings else np.isfinite(db)
        axes.plot(days[tested], db[tested], ls="", mew=0, alpha=1 if first else 0.6, **style)
        axes.plot(days[~tested], db[~tested], ls="", mfc=self._background, **style)
        gaps = days[np.isnan(db)]
        edge = axes.get_xaxis_transform()
        axes.plot(gaps, 0 * gaps, "x", color=colour, ms=5, transform=edge, clip_on=False)
        if evidence.spread is not None:
            axes.fill_between(days, *evidence.spread[:, number], color=colour, alpha=0.16, lw=0)
        segments = evidence.segments(evidence.findings[0]) if evidence.findings else []
        if segments := segments or evidence.phases():
            x = [
                *(days[segment.indices[0]] for segment in segments),
                days[segments[-1].indices[-1]],
            ]
            y = [segment.levels[number] for segment in (*segments, segments[-1])]
            dashes = "-" if first else "--"
            axes.plot(x, y, color=colour, lw=2 if first else 1.3, ls=dashes, drawstyle="steps-post")

    def _lanes(self, content: Content, days: np.ndarray, height: float) -> float:
        """A row of change points for each place and detector. Returns their share of the height."""
        rows = [(trace, found) for trace in content.traces for found in trace.evidence.findings]
        if len(rows) == 1 and rows[0][1].shares is None:
            return 0
        height = min(height, 0.5 / max(len(rows), 1))
        edge = self.axes.get_xaxis_transform()
        for row, (trace, finding) in enumerate(reversed(rows)):
            low, at = 0.02 + row * height, finding.changes
            name = finding.title if len(trace.evidence.findings) > 1 else ""
            if finding.shares is None:
                for marker, colour, sign in (("^", RISE, 1), ("v", FALL, -1)):
                    x = days[sign * finding.steps > 0]
                    self.axes.plot(x, 0 * x + low + height / 2, marker, c=colour, transform=edge)
            else:
                max_share = finding.shares[at].max(initial=0)
                name = f"{name} " + tr("up to {0:.0%} changed").format(max_share)
                top = low + 0.9 * height * finding.shares[at] / (max_share or 1)
                self.axes.vlines(days[at], low, top, _colours(finding, at), lw=4, transform=edge)
            place = {"transform": self.axes.transAxes, "color": trace.colour}
            self.axes.plot((0, 1), (low, low), lw=0.6, alpha=0.5, **place)
            self.axes.text(
                0.005, low + height / 5, name.strip(), fontsize=0.9 * self._font_size, **place
            )
        return 0.02 + len(rows) * height

    def _changes(
        self, trace: Trace, days: np.ndarray, inner: tuple[float, float], lanes: float
    ) -> float:
        """Lines, with labels on the largest steps that fit. Returns the labels' share."""
        if not (trace.evidence.findings and trace.evidence.pixel):
            return 0
        finding, edge = trace.evidence.findings[0], self.axes.get_xaxis_transform()
        start, end = self.axes.get_xlim()
        at = [number for number in finding.changes if start < days[number] < end]
        self.axes.vlines(days[at], lanes, 1, _colours(finding, at), lw=1.2, transform=edge)
        if ignored := finding.ignored:
            colours = [RISE if step > 0 else FALL for step in ignored.values()]
            faint = {"lw": 1, "ls": ":", "alpha": 0.45, "transform": edge}
            self.axes.vlines(days[list(ignored)], lanes, 1, colours, **faint)
        taken: list[float] = []
        # Keeps a label readable over other lines.
        card = {"facecolor": self._background, "alpha": 0.8, "lw": 0, "pad": -1.5}
        for number in sorted(at, key=lambda number: -abs(finding.steps[number])):
            x = (days[number] - start) / (end - start) * inner[0]
            for side, left in (("left", x), ("right", x - LABEL_WIDTH)):
                is_free = all(abs(left - other) >= LABEL_WIDTH for other in taken)
                if is_free and 0 <= left <= inner[0] - LABEL_WIDTH:
                    lines = (trace.evidence.dates[number], decibels(finding.steps[number], True))
                    text = "\n".join(f" {line} " for line in lines)
                    self.axes.text(
                        days[number],
                        1,
                        text,
                        ha=side,
                        va="top",
                        transform=edge,
                        bbox=card,
                        **self._text,
                    )
                    taken.append(left)
                    break
        return min(2.2 / inner[1], 0.25) if taken else 0

    def _event(self, trace: Trace, inner: tuple[float, float], lanes: float) -> float:
        """Shades a site's event, from its onset to its end. Returns its label's share."""
        event, axes = trace.evidence.place.event, self.axes
        if event is None:
            return 0
        colour = RISE if event.step_db > 0 else FALL
        (start, end), edge = axes.get_xlim(), axes.get_xaxis_transform()
        marks = [day_number(day) for day in (event.onset, event.until) if day]
        axes.axvspan(*(*marks, end)[:2], lanes, 1, color=colour, alpha=0.1, lw=0)
        axes.vlines(marks, lanes, 1, colour, lw=1.2, transform=edge)
        words = tr(" {0} to {1} ") if event.until else tr(" since {0} ")
        card = {"facecolor": self._background, "alpha": 0.8, "lw": 0, "pad": -0.5}
        label = axes.text(
            0, 1, words.format(event.onset, event.until), va="top", bbox=card, **self._text
        )
        width = label.get_window_extent(self.canvas.get_renderer()).width / axes.bbox.width
        label.set_transform(axes.transAxes)
        label.set_x(max(min((marks[0] - start) / (end - start) + 0.004, 1 - width), 0))
        return min(1.2 / inner[1], 0.25)

    def _fit_height(self, content: Content, below: float, above: float, max_ticks: float) -> None:
        shown = [
            values[..., list(content.polarisations), :].ravel()
            for trace in content.traces
            for values in (trace.evidence.db, trace.evidence.spread)
            if values is not None
        ]
        values = np.concatenate(shown)
        values = values[np.isfinite(values)]
        low, high = (values.min() - 1, values.max() + 1) if values.size else (-25, 0)
        span = (high - low) / (1 - below - above)
        self.axes.set_ylim(low - below * span, high + above * span)
        step = next(step for step in (1, 2, 5, 10, 20, span) if span / step <= max_ticks)
        self.axes.set_yticks(np.arange(np.ceil(low / step) * step, high, step))

    def _legend(self, content: Content, title: str, width: float, height: float) -> float:
        """Pieces of text that wrap, which matplotlib's legend cannot. Returns their height."""
        evidence = content.traces[-1].evidence
        entries = [(f"■ {trace.name}", trace.colour) for trace in content.traces]
        entries += [
            (f"{'●▲■◆'[number]} {evidence.polarisations[number]}", self._foreground)
            for number in content.polarisations
            if evidence.polarisations[number]
        ]
        db = evidence.db[list(content.polarisations)]
        if np.isnan(db).any():
            entries.append((tr("× missing"), self._foreground))
        if evidence.findings and (np.isnan(evidence.findings[0].steps) & np.isfinite(db)).any():
            entries.append((tr("○ not tested"), self._foreground))
        if evidence.findings and evidence.findings[0].ignored:
            entries.append((tr("dotted: set aside as usual here"), self._foreground))
        if evidence.spread is not None:
            entries.append((tr("band: 10% to 90%"), self._foreground))
        place = {"transform": self.figure.transFigure, "fontsize": self._font_size, "va": "top"}
        x, y, renderer = LEFT, 0.3, self.canvas.get_renderer()
        if title:
            self.axes.text(
                x / width, 1 - y / height, _plain(title), color=self._foreground, **place
            )
            y += LANE
        for text, colour in entries:
            piece = self.axes.text(0, 0, text, color=colour, **place)
            length = piece.get_window_extent(renderer).width / self.figure.bbox.width * width
            if x > LEFT and x + length > width:
                x, y = LEFT, y + 1.1
            piece.set_position((x / width, 1 - y / height))
            x += length + 1
        return y + 1


def date_ticks(limits: Sequence[float], max_ticks: int) -> tuple[list[int], list[str]]:
    """Up to `max_ticks` round dates within `limits` (days since 1970), and their ISO labels.

    matplotlib's own dates depend on a process-wide epoch that another plugin may have set.
    """
    start, end = limits
    first, last = from_day_number(int(start) + 1), from_day_number(int(end))
    if end - start < 15 * max_ticks:
        days = range(int(start) + 1, int(end) + 1, int((end - start) / max_ticks * 1.3) + 1)
        return list(days), [str(from_day_number(day)) for day in days]
    step = next(n for n in TICK_MONTHS if (end - start) / (30.4 * n) <= max_ticks)
    months = range(12 * first.year, 12 * last.year + 12)
    dates = [date(month // 12, month % 12 + 1, 1) for month in months if month % step == 0]
    dates = [day for day in dates if first <= day <= last]
    return list(map(day_number, dates)), [str(day)[: 7 if step < 12 else 4] for day in dates]


def _colours(finding: Finding, numbers: Sequence[int]) -> list[str]:
    return [RISE if finding.steps[number] > 0 else FALL for number in numbers] or [RISE]


def _plain(text: str) -> str:
    """matplotlib reads what stands between dollar signs as a formula."""
    return text.replace("$", r"\$")


def save_figure(path: Any, form: str, content: Content, title: str) -> None:
    """Write the plot in the format `form`, "png" or "svg", dark on white whatever the theme."""
    drawing = Drawing("#ffffff", "#222222", 10)
    drawing.figure.set_size_inches(10, 4)
    drawing.draw(content, title)
    drawing.figure.savefig(path, format=form, dpi=200, facecolor="#ffffff")
