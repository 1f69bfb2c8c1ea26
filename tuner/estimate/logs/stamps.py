"""Reading one date or clock time."""

import re

import numpy as np
import pandas as pd

from tuner.estimate.logs.cells import DATE, LONGEST_VALUE

DAY = 86400.0
_CLOCK = re.compile(
    r"(?<![\d:])(\d+):(\d\d)(?::(\d\d))?(?:[.,:;](\d+))?(?: ?([ap])\.? ?m\b\.?)?"
    r"(?: ?(?:z|utc|gmt)?(?:([-+])(\d\d):?(\d\d)?)?(?:[a-z]{1,3}t)?$)?"
)


def split_stamp(cell: str) -> tuple[str, float, int]:
    """A stamp's date as text, its time of day, and its number of fields. Two fields count as 60·first + second."""
    cell = cell.lower()
    match = _CLOCK.search(cell) if len(cell) <= LONGEST_VALUE else None
    if match is None:
        return (cell, 0.0, 0) if re.fullmatch(DATE, cell[:LONGEST_VALUE]) else ("", np.nan, 0)
    first, second, third, fraction, half, sign, zone_hours, zone_minutes = match.groups()
    date = f"{cell[: match.start()].removesuffix('t')} {cell[match.end() :]}".strip(" ,_-")
    lead = int(first)
    if half == "a":
        lead = lead % 12
    elif half == "p":
        lead = lead % 12 + 12
    part = float(f"0.{fraction or 0}")
    if third is None and not (date or half):
        return date, 60 * lead + int(second) + part, 2
    zone = 3600 * int(zone_hours or 0) + 60 * int(zone_minutes or 0)
    if sign == "-":
        zone = -zone
    return date, 3600 * lead + 60 * int(second) + int(third or 0) + part - zone, 3


def midnight(date: str, day_first: bool) -> float:
    """Seconds from 1970 to a date's start; NaN if it is no date with its day and month in that order."""
    if match := re.fullmatch(r"([0-9]+) days?", date):
        return DAY * int(match[1])
    try:
        if match := re.fullmatch(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d)", date):
            first, second, year = map(int, match.groups())
            day, month = (first, second) if day_first else (second, first)
            if year < 100:
                year += 2000
            stamp = pd.Timestamp(year=year, month=month, day=day)
        else:
            stamp = pd.Timestamp(date)
        return float(stamp.timestamp())
    except (ValueError, OverflowError):
        return np.nan
