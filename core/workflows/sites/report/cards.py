"""The card of one leading site."""

from __future__ import annotations

import numpy as np

from ....io.page import element, labelled
from ....methods.greyscale import grey_limits
from ....methods.sites.targets import UNSETTLED
from ..layer import Site
from . import wording
from .evidence import CHIP_SIDE, Evidence
from .frame import drawing, grey_image, image, spread
from .series import series_plot
from .site_map import swatch

# These are all judgements. They set how a card looks, and no result.
#: The least range from black to white in dB. Chips are means, in which a faint change can show.
MIN_RANGE_DB = 8
#: In a chip's pixels: the width of the outline and the height of the lettering.
LINE, LETTERS = 3, 19.0
#: A ragged outline is drawn thin if it would hide more than this share of a chip.
MAX_LINED = 0.08
#: The colour of the outline, which shows on black and on white.
OUTLINE = (255, 200, 0, 255)
#: A note is cut after so many characters or lines, so that a card always fits on a page.
MAX_NOTE, MAX_NOTE_LINES = 600, 6


def card(site: Site, point: np.ndarray, degrees: np.ndarray, evidence: Evidence | None) -> str:
    """The HTML of a card.

    Args:
        site: What it is about.
        point: (2,): x and y of a point inside it.
        degrees: (2,): the longitude and latitude of that; NaN if unknown.
        evidence: None if there are no images of it.
    """
    kind = labelled("span", f"{site.kind.capitalize()}: {wording.MEANINGS[site.kind]}")
    review = site.review.capitalize() or "Not yet reviewed"
    header = element(
        "header",
        labelled("h3", f"Site {site.site}"),
        element("span", swatch(site.kind), kind, class_="kind"),
        labelled("span", review, class_=f"review {site.review}".strip()),
    )
    facts = (
        element("div", labelled("dt", name), labelled("dd", value))
        for name, value in _facts(site, point, degrees).items()
    )
    pictures = _pictures(site, evidence) if evidence else ""
    return element("article", header, element("dl", *facts), pictures, _note(site.note))


def _facts(site: Site, point: np.ndarray, degrees: np.ndarray) -> dict[str, str]:
    place = "x {:.8g}, y {:.8g}".format(*point)
    step = f"{site.step_db:+.1f} dB".replace("-", "−")
    step += f" in {site.band[: wording.MAX_BAND]}" * bool(site.band)
    return {
        "Area": f"{wording.area(site.hectares)} ha",
        "Last seen unchanged": wording.day(site.before),
        "First seen changed": wording.day(site.onset),
        "Back to normal": wording.day(site.until) if site.until else "not yet",
        "Added variation" if site.kind == UNSETTLED else "Step": step,
        "Position": wording.position(*degrees) if np.isfinite(degrees).all() else place,
    }


def _pictures(site: Site, evidence: Evidence) -> str:
    limits = grey_limits(np.array([chip.db for chip in evidence.chips]), MIN_RANGE_DB)
    line = spread(evidence.inside, LINE) & ~evidence.inside
    if line.mean() > MAX_LINED:
        line = spread(evidence.inside, 1) & ~evidence.inside
    outline = image(line, [(0, 0, 0, 0), OUTLINE])
    figures: list[str] = []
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
