"""Which rows and which column of a table hold the wanted series."""

import re
import shlex
from collections.abc import Sequence

import numpy as np

from raydispatch.core.errors import InputError
from raydispatch.series.dates import has_date, hour_columns
from raydispatch.series.importing.request import Account, Request
from raydispatch.series.names import bare_key, key, listed, plain, power_unit, quoted, words
from raydispatch.series.numbers import CURRENCY, has_numbers
from raydispatch.series.publishers import NINJA, Publisher, is_named, recognise
from raydispatch.series.table import Table, factorise
from raydispatch.series.times import TimeColumns, is_time_part

_ZONE_COLUMNS = (
    *("zone", "zonename", "area", "pricearea", "biddingzone", "mapcode", "region", "location", "node"),
    *("pnodename", "settlementpoint", "name", "regionid", "settlementpointname", "settlementlocation"),
    *("settlementlocationname", "locationname", "pricinglocation", "pointofconnection", "busname"),
)
_GERMANY = {"de", "delu", "germany", "deutschland", "germanyluxembourg", "deutschlandluxemburg"}
_PRICE = re.compile(
    rf"price|preis|prix|precio|prijs|prezzo|\blb?mp\b|(?:{CURRENCY}|ct) ?/ ?[km]wh", re.IGNORECASE
)
_RARER_PRICE = re.compile(
    r"\b(rrp|hoep|smp|mcp|spp|usep|pun|pml)\b|pris\b|cena|hinta|preço|dollars|プライス|価格|/ ?[km]wh",
    re.IGNORECASE,
)
_COMPONENT = re.compile(r"congestion|loss|component|\b(con lmp|mcc|mlc|mcl|mec|mce)\b", re.IGNORECASE)
_COMPONENT_LABEL = re.compile(r"\b(cong(estion)?|loss(es)?|mcc|mlc|mcl|mce|lmp (ene|ghg))\b")
_WEATHER = re.compile(r"speed|geschw|direction|richtung|gust|m/s|km/h|mph|irradia|w/m", re.IGNORECASE)
_TRUTHS = {"t": "true", "y": "true", "yes": "true", "1": "true", "wahr": "true"}
_ROWS_WITH_EVERY_ZONE = 50_000


def choose_rows(table: Table, request: Request, account: Account) -> tuple[Table, str | None]:
    """The rows of one zone, auction and kind of plant, and the zone's name where the file gives it."""
    table, filtered = _where(table, request, account)
    zone = next((title[4:].partition(" [")[0] for title in table.header if title.startswith("BZN|")), None)
    if (column := _zone_column(table, request)) is not None:
        cells, of_cell = table.distinct(column)
        names, of_name = factorise(cell.removeprefix("BZN|") for cell in cells)
        zones = [name for name in names if name]
        if request.quantity == "price" and hour_columns(table.header):
            zones = [name for name in zones if _PRICE.search(name)] or zones
        if zones:
            zone = zones[_pick_zone(table, zones, request, column, int((of_cell > 0).argmax()))]
        if zones and len(names) > 1 + ("" in names):
            table = table.only(of_name[of_cell] == names.index(str(zone)))
    elif zone:
        _pick_zone(table, [zone], request)
    for name, value in publisher.where.items() if (publisher := recognise(table)) else ():
        if (column := table.find(name)) is not None and column not in filtered:
            table = _publishers_rows(table, column, value, account)
    if (column := table.find("production type")) is not None and column not in filtered:
        table = _one_production_type(table, column, request, account)
    if (
        (column := table.find("sequence")) is not None
        and table.find("mtu") is not None
        and column not in filtered
    ):
        table = _one_auction(table, column, request, account)
    if request.quantity == "price":
        _refuse_component_rows(table, filtered)
    return table, zone


def _where(table: Table, request: Request, account: Account) -> tuple[Table, list[int]]:
    """The rows that match --where, and the columns that it named. Values for one column are alternatives."""
    wanted: dict[int, list[str]] = {}
    for name, value in request.where:
        if (column := table.find(name)) is not None:
            wanted.setdefault(column, []).append(value)
            account.filtered_by.add(name)
        elif not request.shared and not is_sheet_filter(table, name):
            raise table.lacks(name, "Give --where one of them.")
    for column, values in wanted.items():
        cells, of_row = table.distinct(column)
        matching = []
        for value in values:
            if not (found := _matching(cells, value)):
                others = " in the rows kept so far" * (column != next(iter(wanted)))
                problem = f"{quoted(table.title(column))} is never {quoted(value)}{others}"
                raise table.error(None, f"{problem}. Give --where one of {listed(cells)}.")
            matching += found
        account.note(
            f"rows where {quoted(table.title(column))} is {listed(cells[at] for at in matching) or 'blank'}"
        )
        table = table.only(np.isin(of_row, matching))
    return table, list(wanted)


def is_sheet_filter(table: Table, name: str) -> bool:
    return key(name) == "sheet" and table.sheet is not None and table.find(name) is None


def _matching(cells: Sequence[str], value: str) -> list[int]:
    """Whatever the case, and 0 is 0.0. Without accents and punctuation only if nothing else matches."""

    def loose(text: str) -> str:
        return key(text) if re.search(r"[^\W\d_]", text) else text

    def folded(text: str) -> str:
        return re.sub(r"^(-?)0*(\d+?)([.,]0+)?$", r"\1\2", plain(text).casefold())

    for spelling in (folded, loose):
        found = [at for at, cell in enumerate(cells) if spelling(cell) == spelling(value.strip())]
        if found and (spelling is folded or len(found) == 1):
            return found
    return []


def _publishers_rows(table: Table, column: int, value: str, account: Account) -> Table:
    cells, of_row = table.distinct(column)
    spelled = [_TRUTHS.get(cell.casefold(), cell) for cell in cells] if value == "true" else cells
    title = quoted(table.title(column))
    if not (matching := _matching(spelled, value)):
        raise table.error(
            None,
            f"the price itself is where {title} is {value}, but here it is {listed(cells)}. Download those "
            f"rows, or take these with --where {_assignment(table, column, cells[0])}.",
        )
    if len(matching) < len(cells):
        account.note(f"rows where {title} is {value}, of {listed(cells)} (--where picks others)")
    return table.only(np.isin(of_row, matching))


def _refuse_component_rows(table: Table, filtered: Sequence[int]) -> None:
    """A part of a nodal price is not the price, unless --where has asked for it."""
    labels = {at: table.first(at) for at in range(len(table.header))}
    parts = [at for at, label in labels.items() if _COMPONENT_LABEL.search(" ".join(words(label[:80])))]
    if parts and set(parts).isdisjoint(filtered) and len(table.distinct(parts[0])[0]) == 1:
        raise table.error(
            0,
            f"{quoted(labels[parts[0]])} is only a part of a price. Download the whole price, or take this "
            f"part with --where {_assignment(table, parts[0], labels[parts[0]])}.",
        )


def _zone_column(table: Table, request: Request) -> int | None:
    """The column that holds the zone asked for, or else the first whose name says that it holds zones."""
    keys = list(map(bare_key, table.header))
    named = [keys.index(name) for name in _ZONE_COLUMNS if name in keys]
    hours = hour_columns(table.header)
    if hours and not named:  # its rows are named in a column that has no name
        named = [at for at in range(hours[0]) if not keys[at] and not has_date(table.first(at))][:1]
    if request.zone and (wanted := key(request.zone)):
        others = [
            at
            for at in range(len(keys))
            if at not in hours and (not wanted.isdigit() or keys[at].endswith("id"))
        ]
        for column in (*named, *others):
            chunks = table.chunks(column) if column in named else [table.head(column, _ROWS_WITH_EVERY_ZONE)]
            if any(wanted in map(key, set(cells)) for cells in chunks):
                return column
    varied = [column for column in named if len(set(table.head(column, _ROWS_WITH_EVERY_ZONE))) > 1]
    return next(iter(varied or named), None)


def _pick_zone(
    table: Table, zones: Sequence[str], request: Request, column: int | None = None, row: int | None = None
) -> int:
    if request.zone is None or (request.shared and request.quantity != "price" and len(zones) == 1):
        if len(zones) == 1:
            return 0
        problem = f"there are {len(zones)} zones. Pick one with --zone"
        if column is not None:
            problem += f", or with --where {_assignment(table, column, 'NAME')}"
        raise table.error(row, f"{problem}: {listed(zones)}.")
    wanted = request.zone.strip().removeprefix("BZN|")
    for matches in (
        lambda zone: zone == wanted,
        lambda zone: key(zone) == bare_key(wanted) or key(zone) == key(wanted),
        lambda zone: {key(zone), key(wanted)} <= _GERMANY,
        lambda zone: words(zone)[: len(words(wanted))] == words(wanted),
        lambda zone: " " in zone and key(wanted) in map(key, zone.split()),  # one word of a long name
        lambda zone: not key(wanted).isascii() and key(wanted) in key(zone),  # in a script without spaces
    ):
        if len(found := [index for index, zone in enumerate(zones) if matches(zone)]) == 1:
            return found[0]
    raise table.error(None, f"--zone {quoted(request.zone)} is not one of its zones: {listed(zones)}.")


def _assignment(table: Table, column: int, value: str) -> str:
    """COLUMN=VALUE as it would be typed in a shell."""
    text = f"{table.title(column)[:70]}={value[:70]}"
    return shlex.quote(text) if text.isprintable() else quoted(text)


def several_series(table: Table, start: np.ndarray, ignored: Sequence[int | None]) -> InputError | None:
    """If rows share a time and a column tells them apart, the error that names it."""
    order = np.argsort(start, kind="stable")
    again = np.flatnonzero(np.diff(start[order]) == 0)
    if not len(again):
        return None
    most = int(np.unique(start, return_counts=True)[1].max())
    earlier, later = order[again], order[again + 1]
    found = []
    for column, title in enumerate(table.header):
        if column in ignored or any(map(has_date, table.head(column, 1))):
            continue
        # A measurement differs from row to row. A label has about as many values as rows share a time.
        is_number = has_numbers(table, column)
        head = set(table.head(column, 10 * most + 1000))
        has_fractions = any(re.search(r"[.,]0*[1-9]", cell) for cell in head)
        if len(head) > 2 * most + 10 or (is_number and (has_fractions or _is_measurement(title))):
            continue
        cells, of_row = table.distinct(column)
        differs = of_row[earlier] != of_row[later]
        if differs.any() and (not is_number or len(cells) <= 2 * most):
            found.append((is_number, -differs.sum(), column, cells, later[differs.argmax()]))
    if not found:
        return None
    *_, column, cells, row = min(found, key=lambda each: each[:3])
    others = listed((table.title(each[2]) for each in found if each[2] != column), 5)
    could_be_time = cells[:2] in (["1", "2"], ["01", "02"]) or ":" in cells[0]
    return table.error(
        row,
        f"several rows share a time, and {quoted(table.title(column))} tells them apart: {listed(cells)}. "
        f"Keep one series with --where, as in --where {_assignment(table, column, cells[0])}."
        + " If that column is part of the time, name it with --time-column instead." * could_be_time
        + (f" The rows also differ in {others}." if others else ""),
    )


def _is_measurement(title: str) -> bool:
    return bool(_PRICE.search(title.replace("_", " ")) or power_unit(title) or _WEATHER.search(title))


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

    has_its_own_names = publisher and (publisher.price or publisher.column_per_zone)
    # A report's name, such as PRICE, may stand in a column of its header and of every row.
    possible = [column for column, title in enumerate(table.header) if table.head(column, 1) != [title]]
    if not has_its_own_names and (exact := table.find(quantity)) is not None and exact in possible:
        return [exact]
    columns = [column for column in possible if fits(table.header[column])]
    if quantity == "price":
        columns = _price_itself(table, columns, publisher)
    numeric = [column for column in columns if has_numbers(table, column)]
    return numeric or [column for column in columns if not _is_label(table.header[column])][:1]


def _price_itself(table: Table, named_prices: list[int], publisher: Publisher | None) -> list[int]:
    """The publisher's own column if it is there, and otherwise no component of a price."""
    titles = [title.replace("_", " ") for title in table.header]
    pattern = publisher.price if publisher else None
    usual = [column for column, title in enumerate(titles) if pattern and is_named(title, pattern)]
    rarer = [column for column, title in enumerate(titles) if _RARER_PRICE.search(title)]
    columns = [column for column in usual if column in named_prices] or usual or named_prices or rarer
    return [column for column in columns if not _COMPONENT.search(titles[column])] or columns


def _is_solar(table: Table) -> bool:
    return bool(re.search(r"ninja (solar|pv)", table.preamble, re.IGNORECASE))


def choose_column(
    table: Table, time: TimeColumns, publisher: Publisher | None, request: Request
) -> tuple[int, str | None]:
    """The column, and its zone in a file that has a column for each."""
    flag = request.column_flag
    if request.column and (column := _named_column(table, request.column)) is not None:
        if request.quantity == "wind_mw" and _WEATHER.search(table.header[column]):
            raise table.error(
                None, f"{quoted(request.column)} is weather, not power. Give the turbines' output."
            )
        return column, None
    if request.column and table.find("production type") is None:
        raise table.lacks(request.column, f"Give {flag} one of them.")
    forecasts = [_named_column(table, name) for name in request.forecasts]
    taken = [*time.all, *forecasts, *(table.find(name) for name, _ in request.where)]
    columns = [at for at in fitting_columns(table, request.quantity, publisher) if at not in taken]
    if request.quantity == "price":
        per_zone = publisher is not None and publisher.column_per_zone
        asked = request.zone and _zone_column(table, request) is None
        zoned = columns or (_numeric_columns(table, taken) if asked else [])
        if zoned and (per_zone or (asked and len(zoned) > 1)):
            zones = [table.header[column].partition("[")[0].strip() for column in zoned]
            picked = _pick_zone(table, zones, request)
            return zoned[picked], zones[picked]
    if not columns and publisher is None:
        columns = _only_other_column(table, taken, request.quantity)
    titles = [table.header[column] for column in columns]
    if request.quantity == "price" and titles and _COMPONENT.search(titles[0].replace("_", " ")):
        raise table.error(None, f"{listed(titles)}: a part of a price. Name it with {flag} if you want it.")
    # Twins need no choice, as with a buy and a sell price that have long been one.
    if columns and all(table.cells(column) == table.cells(columns[0]) for column in columns[1:]):
        return columns[0], None
    what = "prices" if request.quantity == "price" else f"{request.quantity.removesuffix('_mw')} power"
    problem = f"several columns could hold {what}" if columns else f"no column seems to hold {what}"
    raise table.error(
        None, f"{problem}: {listed(titles or table.header)}. Name it with {flag}, or give another file."
    )


def _named_column(table: Table, name: str) -> int | None:
    """The first words of a long title are enough, if no other starts with them."""
    first = words(name)
    starting = [column for column, title in enumerate(table.header) if words(title)[: len(first)] == first]
    found = table.find(name)
    return starting[0] if found is None and len(starting) == 1 else found


def forecast_column(table: Table, name: str) -> int:
    if (column := _named_column(table, name)) is None:
        raise table.lacks(name, "Give --forecast-column one of them.")
    return column


def _numeric_columns(table: Table, taken: Sequence[int | None]) -> list[int]:
    """Without the index that pandas writes."""
    named = [at for at, title in enumerate(table.header) if title and not title.startswith("Unnamed: 0")]
    return [column for column in named if column not in taken and has_numbers(table, column)]


def _only_other_column(table: Table, taken: Sequence[int | None], quantity: str) -> list[int]:
    """A table with one column of numbers needs no flag, unless its name says that it is something else."""
    numeric = [column for column in _numeric_columns(table, taken) if not is_time_part(table.header[column])]
    title = table.header[numeric[0]] if len(numeric) == 1 else ""
    is_power = power_unit(title) in ("kw", "mw", "gw") or "wind" in key(title)
    is_other = is_power if quantity == "price" else _PRICE.search(title) or quantity != "wind_mw"
    return numeric if title and not (is_other or _WEATHER.search(title) or _is_label(title)) else []


def _is_label(title: str) -> bool:
    return not {"id", "type", "area", "zone", "node", "name", "flag"}.isdisjoint(words(title)[-1:])
