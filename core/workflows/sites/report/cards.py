"""The card of one leading site."""

from __future__ import annotations

import numpy as np

from ....io.page import element, labelled
from ....methods.greyscale import grey_limits
from ....methods.sites.targets import UNSETTLED
from ..layer import CONFIRMED, Site
from . import wording
from .evidence import CHIP_SIDE, Evidence
from .frame import drawing, grey_image, image, spread
from .series import series_plot
from .site_map import swatch

# These are all judgements. They set how a card looks, and no result.
#: The least range from black to white in dB. Chips are means, in which a faint change can show.
MIN_RANGE_DB = 8
#: In a chip's pixels: the width of the outline and the height of the lettering.
LINE, LETTERS = 2, 19.0
#: The colour of the outline, which shows on black and on white.
OUTLINE = (255, 200, 0, 255)
#: A note is cut after so many characters or lines, so that a card always fits on a page.
MAX_NOTE, MAX_NOTE_LINES = 600, 6
#: The same for a word that the analyst has typed over one of ours.
MAX_WORD = 40


def card(site: Site, point: np.ndarray, degrees: np.ndarray, evidence: Evidence | None) -> str:
    """The HTML of a card.

    Args:
        site: What it is about.
        point: (2,): x and y of a point inside it; NaN if it has no outline.
        degrees: (2,): the longitude and latitude of that; NaN if unknown.
        evidence: None if there are no images of it.
    """
    kind, is_confirmed = wording.known_kind(site.kind), site.review == CONFIRMED
    what = wording.clipped(site.kind or "", MAX_WORD).capitalize()
    what += f": {wording.MEANINGS[kind]}" * (kind != wording.OTHER)
    review = wording.clipped(site.review, MAX_WORD).capitalize() or "Not yet reviewed"
    header = element(
        "header",
        labelled("h3", "Site" if site.site is None else f"Site {site.site}"),
        element("span", swatch(kind), labelled("span", what), class_="kind"),
        labelled("span", review, class_="review" + " confirmed" * is_confirmed),
    )
    facts = (
        element("div", labelled("dt", name), labelled("dd", value))
        for name, value in _facts(site, point, degrees).items()
    )
    pictures = _pictures(site, evidence) if evidence else ""
    return element("article", header, element("dl", *facts), pictures, _note(site.note))


def _facts(site: Site, point: np.ndarray, degrees: np.ndarray) -> dict[str, str]:
    place = "x {:.8g}, y {:.8g}".format(*point) if np.isfinite(point).all() else "unknown"
    step = "unknown"
    if site.step_db is not None:
        step = f"{site.step_db:+.1f} dB".replace("-", "−")
        step += f" in {wording.clipped(site.band, MAX_WORD)}" * bool(site.band)
    return {
        "Area": "unknown" if site.hectares is None else f"{wording.area(site.hectares)} ha",
        "Last seen unchanged": wording.day(site.before),
        "First seen changed": wording.day(site.onset),
        "Back to normal": wording.day(site.until) if site.until else "not yet",
        "Added variation" if site.kind == UNSETTLED else "Step": step,
        "Position": wording.position(*degrees) if np.isfinite(degrees).all() else place,
    }


def _pictures(site: Site, evidence: Evidence) -> str:
    limits = grey_limits(np.array([chip.db for chip in evidence.chips]), MIN_RANGE_DB)
    outline = image(spread(evidence.inside, LINE) & ~evidence.inside, [(0, 0, 0, 0), OUTLINE])
    figures = []
    for name, chip in zip(("Before", "During" if site.until else "After"), evidence.chips):
        picture = drawing(
            (CHIP_SIDE, CHIP_SIDE),
            f"The site {name.lower()} the change",
            grey_image(chip.db, limits),
            outline,
            "" if figures else evidence.frame.scale_bar(LETTERS, 0.35),
            class_="chip",
        )
        count = wording.counted(len(chip.dates), "image") if chip.dates else "no image"
        caption = element(
            "figcaption",
            labelled("b", name),
            labelled("span", f", {count}"),
            labelled("div", wording.period(chip.dates) if chip.dates else ""),
        )
        figures.append(element("figure", picture, caption))
    remark = "The shaded time is the change."
    remark += " The site is very large: pictures and plot show part of it." * evidence.is_part
    plot = element("figure", series_plot(site, evidence), labelled("figcaption", remark))
    return element("div", *figures, plot, class_="pictures")


def _note(note: str) -> str:
    lines = [line for line in note.strip().splitlines() if line.strip()]
    if not lines:
        return ""
    text = wording.clipped("\n".join(lines[:MAX_NOTE_LINES]), MAX_NOTE)
    rest = "" if text == "\n".join(lines) else " (shortened; the table has the whole note)"
    pieces = labelled("b", "Note: "), labelled("bdi", text), labelled("i", rest)
    return element("p", *pieces, class_="note")
