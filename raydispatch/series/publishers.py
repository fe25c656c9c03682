"""Whose export a table is, and what that says about it."""

import re
from dataclasses import dataclass

from raydispatch.series.names import bare_key, key
from raydispatch.series.table import Table

EXPORT_NAMES = (
    *("price", "wind_mw", "solar_mw", "lbmp", "ptid", "day-ahead price", "electricity"),
    *("hour", "interval", "wind curtailment", "solar curtailment"),
)
"""Columns by which an export's header, and its sheet in a workbook, is found."""


@dataclass(frozen=True)
class Publisher:
    name: str
    timezone: str | None
    """None where each file states its own."""
    day_first: bool | None = None
    flag: str = "--prices"


AESO = Publisher("AESO", "America/Edmonton", day_first=False)
CAISO = Publisher("CAISO", "America/Los_Angeles", flag="--curtailment")
ENTSOE = Publisher("ENTSO-E", None, day_first=True)
NINJA = Publisher("Renewables.ninja", "UTC", flag="--wind")
NYISO = Publisher("NYISO", "America/New_York", day_first=False)
SMARD = Publisher("SMARD", "Europe/Berlin", day_first=True)

_SMARD_TIMES = {
    *(("datumvon", "datumbis"), ("datum", "uhrzeit"), ("datum", "anfang")),
    *(("startdate", "enddate"), ("date", "timeofday"), ("date", "start")),
}
_SMARD_SERIES = (
    *(
        "deutschland",
        "germany",
        "deatlu",
        "belgi",
        "danemark",
        "denmark",
        "frankreich",
        "france",
        "niederlande",
    ),
    *("netherlands", "norwe", "norway", "osterreich", "austria", "polen", "poland", "schweden", "sweden"),
    *("schweiz", "switzerland", "tschechien", "czech", "ital", "northernitaly", "slowenien", "slovenia"),
    *("ungarn", "hungary", "windonshore", "windoffshore"),
)


def recognise(table: Table) -> Publisher | None:
    keys = [bare_key(title) for title in table.header]
    above = table.preamble.casefold()
    if {"hour", "interval", "windcurtailment", "solarcurtailment"} <= set(keys):
        return CAISO
    if "datehe" in map(key, table.header):
        return AESO
    if "mtu" in keys:
        return ENTSOE
    if any("lbmp" in name for name in keys) and any("ptid" in name for name in keys):
        return NYISO
    if "renewables.ninja" in above or {"time", "localtime", "electricity"} <= set(keys):
        return NINJA
    if "smard" in above or _has_smard_columns(table, keys):
        return SMARD
    return None


def _has_smard_columns(table: Table, keys: list[str]) -> bool:
    """SMARD's CSV doesn't name its source. Its time columns alone are too ordinary to go by."""
    return any(set(pair) <= set(keys) for pair in _SMARD_TIMES) and any(
        "mwh]" in title.casefold()
        and (name.startswith(_SMARD_SERIES) or re.search("auflosung|resolution", name))
        for title, name in zip(table.header, keys, strict=True)
    )


def usual_decimal_mark(table: Table, publisher: Publisher | None) -> str | None:
    """SMARD writes 1.234 for a thousand and more in German, and 1,234 in English."""
    if publisher is not SMARD:
        return None
    return "," if any(key(title).startswith("datum") for title in table.header) else "."
