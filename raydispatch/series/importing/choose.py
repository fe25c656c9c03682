"""Which rows and which column of a table hold the wanted series."""

import re
from collections.abc import Sequence

import numpy as np

from raydispatch.series.importing.request import Account, Request
from raydispatch.series.names import bare_key, key, listed, power_unit, quoted, words
from raydispatch.series.numbers import CURRENCY, has_numbers
from raydispatch.series.publishers import AESO, ENTSOE, NINJA, NYISO, SMARD, Publisher
from raydispatch.series.table import Table, factorise
from raydispatch.series.times import TimeColumns

_ZONE_COLUMNS = (
    *("zone", "zonename", "area", "pricearea", "biddingzone", "mapcode", "region", "location", "node"),
    *("pnodename", "settlementpoint", "name"),
)
_GERMANY = {"de", "delu", "germany", "deutschland", "germanyluxembourg", "deutschlandluxemburg"}
_PRICE = re.compile(
    rf"price|preis|prix|precio|prijs|prezzo|\blb?mp\b|(?:{CURRENCY}|ct) ?/ ?[km]wh", re.IGNORECASE
)
_WEATHER = re.compile(r"speed|geschw|direction|richtung|gust|m/s|km/h|mph|irradia|w/m", re.IGNORECASE)


def choose_rows(table: Table, request: Request, account: Account) -> tuple[Table, str | None]:
    """The rows of one zone, auction and kind of plant, and the zone's name where the file gives it."""
    zone = next((title[4:].partition(" [")[0] for title in table.header if title.startswith("BZN|")), None)
    if (column := _zone_column(table, request)) is not None:
        names, of_row = factorise([cell.strip().removeprefix("BZN|") for cell in table.cells(column)])
        zones = [name for name in names if name]
        if zones:
            zone = zones[_pick_zone(table, zones, request, int((of_row > 0).argmax()))]
        if len(zones) > 1:
            table = table.only(of_row == names.index(str(zone)))
    elif zone:
        _pick_zone(table, [zone], request, None)
    if (column := table.find("production type")) is not None:
        table = _one_production_type(table, column, request, account)
    if (column := table.find("sequence")) is not None and table.find("mtu") is not None:
        table = _one_auction(table, column, request, account)
    return table, zone


def _zone_column(table: Table, request: Request) -> int | None:
    """By its name, or else by holding the zone that was asked for."""
    if (column := table.find(*_ZONE_COLUMNS)) is not None or not request.zone or request.zone.isdigit():
        return column
    wanted = key(request.zone)
    holding = (wanted in map(key, set(table.cells(column)[:2000])) for column in range(len(table.header)))
    return next((column for column, holds in enumerate(holding) if holds and wanted), None)


def _pick_zone(table: Table, zones: Sequence[str], request: Request, row: int | None) -> int:
    if request.zone is None or (request.shared and request.quantity != "price" and len(zones) == 1):
        if len(zones) == 1:
            return 0
        raise table.error(row, f"there are {len(zones)} zones. Pick one with --zone: {listed(zones)}.")
    wanted = request.zone.strip().removeprefix("BZN|")
    for matches in (
        lambda zone: zone == wanted,
        lambda zone: key(zone) == bare_key(wanted) or key(zone) == key(wanted),
        lambda zone: {key(zone), key(wanted)} <= _GERMANY,
        lambda zone: words(zone)[: len(words(wanted))] == words(wanted),
    ):
        if len(found := [index for index, zone in enumerate(zones) if matches(zone)]) == 1:
            return found[0]
    raise table.error(None, f"--zone {quoted(request.zone)} is not one of its zones: {listed(zones)}.")


def _one_production_type(table: Table, column: int, request: Request, account: Account) -> Table:
    kinds, of_row = factorise(table.cells(column))
    source = request.quantity.removesuffix("_mw")
    fitting = [kind for kind in kinds if source in kind.casefold()]
    if request.column and table.find(request.column) is None:
        fitting = [kind for kind in kinds if key(kind) == key(request.column)]
    if len(fitting) != 1:
        raise table.error(None, f"pick a production type with --wind-column: {listed(fitting or kinds, 30)}.")
    account.note(f"production type {quoted(fitting[0])}")
    return table.only(of_row == kinds.index(fitting[0]))


def _one_auction(table: Table, column: int, request: Request, account: Account) -> Table:
    """Germany and Austria have two day-ahead auctions. The first is the coupled European one."""
    labels, of_row = factorise(table.cells(column))
    numbers = np.array([int(found[0]) if (found := re.search(r"\d{1,3}", label)) else 0 for label in labels])
    if not numbers.any():
        return table
    if request.sequence not in numbers:
        raise table.error(
            None, f"no rows of sequence {request.sequence}. Pick with --sequence: {listed(labels)}."
        )
    account.note(f"auction sequence {request.sequence}, of {listed(labels)} (--sequence picks another)")
    return table.only(np.isin(numbers, (0, request.sequence))[of_row])


def fitting_columns(table: Table, quantity: str, publisher: Publisher | None) -> list[int]:
    """The columns whose names say that they hold this quantity."""

    def fits(title: str) -> bool:
        if quantity == "price":
            return bool(_PRICE.search(title.replace("_", " ")))
        if _WEATHER.search(title) or _PRICE.search(title):
            return False
        if publisher is NINJA:
            return bare_key(title) in ("electricity", "national") and not _is_solar(table)
        return quantity.removesuffix("_mw") in title.casefold() or bare_key(title) == "generation"

    if (exact := table.find(quantity)) is not None and (publisher in (None, AESO, NINJA)):
        return [exact]
    columns = [column for column, title in enumerate(table.header) if fits(title)]
    if publisher is NYISO:
        return [column for column in columns if "lbmp" in key(table.header[column])]
    if publisher is ENTSOE:
        columns = [column for column in columns if "dayahead" in key(table.header[column])] or columns
    return [column for column in columns if has_numbers(table, column)] or columns[:1]


def _is_solar(table: Table) -> bool:
    return bool(re.search(r"ninja (solar|pv)", table.preamble, re.IGNORECASE))


def choose_column(
    table: Table, time: TimeColumns, publisher: Publisher | None, request: Request
) -> tuple[int, str | None]:
    """The column, and its zone in a file that has a column for each."""
    flag = "--price-column" if request.quantity == "price" else "--wind-column"
    if request.column and (column := _named_column(table, request.column)) is not None:
        if request.quantity == "wind_mw" and _WEATHER.search(table.header[column]):
            raise table.error(
                None, f"{quoted(request.column)} is weather, not power. Give the turbines' output."
            )
        return column, None
    if request.column and table.find("production type") is None:
        raise table.lacks(request.column, f"Give {flag} one of them.")
    columns = fitting_columns(table, request.quantity, publisher)
    if (
        columns
        and request.quantity == "price"
        and (publisher is SMARD or (request.zone and len(columns) > 1))
    ):
        zones = [table.header[column].partition("[")[0].strip() for column in columns]
        if publisher is SMARD or _zone_column(table, request) is None:
            picked = _pick_zone(table, zones, request, None)
            return columns[picked], zones[picked]
    if not columns and publisher is None:
        columns = _only_other_column(table, time, request.quantity)
    if len(columns) == 1:
        return columns[0], None
    what = "prices" if request.quantity == "price" else f"{request.quantity.removesuffix('_mw')} power"
    problem = f"several columns could hold {what}" if columns else f"no column seems to hold {what}"
    titles = [table.header[column] for column in columns] or table.header
    raise table.error(None, f"{problem}: {listed(titles)}. Name it with {flag}, or give another file.")


def _named_column(table: Table, name: str) -> int | None:
    """The first words of a long title are enough, if no other starts with them."""
    first = words(name)
    starting = [column for column, title in enumerate(table.header) if words(title)[: len(first)] == first]
    found = table.find(name)
    return starting[0] if found is None and len(starting) == 1 else found


def _only_other_column(table: Table, time: TimeColumns, quantity: str) -> list[int]:
    """A table with one column of numbers needs no flag, unless its name says that it is something else."""
    numeric = [
        column
        for column, title in enumerate(table.header)
        if title and column not in (time.date, time.clock) and has_numbers(table, column)
    ]
    title = table.header[numeric[0]] if len(numeric) == 1 else ""
    is_power = power_unit(title) in ("kw", "mw", "gw") or "wind" in key(title)
    is_other = is_power if quantity == "price" else _PRICE.search(title) or quantity != "wind_mw"
    return numeric if title and not is_other and not _WEATHER.search(title) else []
