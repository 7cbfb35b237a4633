"""Dates as rasters store them: days since 1970-01-01."""

from __future__ import annotations

from datetime import date, timedelta

from .errors import UserError

EPOCH = date(1970, 1, 1)


def day_number(day: date) -> int:
    return (day - EPOCH).days


def from_day_number(number: int) -> date:
    return EPOCH + timedelta(days=int(number))


def as_date(value: object) -> date:
    """The day of a date, a time, a NumPy datetime or ISO text."""
    try:
        return date.fromisoformat(str(value)[:10])
    except ValueError:
        raise UserError(f"'{value}' is not a date; write it as YYYY-MM-DD.") from None


def check_period(start: date | None, end: date | None) -> None:
    if start and end and start > end:
        raise UserError(
            f"The first date (START), {start}, is after the last date (END), {end}; swap them."
        )
