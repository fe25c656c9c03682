"""Prices per MWh and power in MW, whatever an export gives them in."""

import re
from dataclasses import replace

import numpy as np

from raydispatch.series.clocks import HOUR, counted
from raydispatch.series.importing.request import Account, Request
from raydispatch.series.importing.wide import is_reshaped
from raydispatch.series.names import in_cents, listed, plain, power_unit, quoted, words
from raydispatch.series.publishers import NINJA, Publisher, is_named, recognise
from raydispatch.series.table import Table

LIKELY_KILOWATTS_MW = 500
"""Few wind farms peak above this many MW, and nearly every turbine above this many kW."""

_PER_MEGA = {"w": 1e6, "kw": 1e3, "mw": 1.0, "gw": 1e-3}
_CURRENCY_CODES = {"eur", "usd", "cad", "gbp", "chf", "pln", "dkk", "nok", "sek", "czk", "huf", "ron", "bgn"}
_ENERGY = re.compile(r"energ|quantity|volum|meter|yield|ertrag|menge|arbeit", re.IGNORECASE)
_IDLE_SHARE = 0.02


def with_unit(table: Table, column: int) -> Table:
    """Where a long file has a column of units, the values' column with its unit in its name."""
    if power_unit(table.header[column]) or (place := table.find("unit", "units", "einheit", "uom")) is None:
        return table
    stated = [
        cell
        for cell in table.distinct(place)[0]
        if re.fullmatch(r"(.{1,8}/ ?)?[kmg]wh?", cell, re.IGNORECASE)
    ]
    if len({cell.casefold() for cell in stated}) > 1:
        raise table.error(None, f"the unit changes: {listed(stated)}. Keep one with --where.")
    return titled(table, column, stated[0]) if stated else table


def titled(table: Table, column: int, unit: str) -> Table:
    return replace(
        table,
        header=[f"{title} [{unit}]" if at == column else title for at, title in enumerate(table.header)],
    )


def price_per_mwh(title: str, values: np.ndarray, account: Account) -> np.ndarray:
    factor = _PER_MEGA[(power_unit(title) or "mwh").removesuffix("h")] / (100 if in_cents(title) else 1)
    if factor == 1:
        return values
    account.note(f"prices multiplied by {factor:g}, to whole currency units per MWh")
    return tidy(values * factor)


def currency(table: Table, column: int) -> str | None:
    if (place := table.find("currency")) is not None:
        cells = table.cells(place)
        cell_of = {plain(cell).upper(): cell for cell in dict.fromkeys(cells)}
        codes = list(filter(str.isalpha, cell_of))
        if len(codes) > 1:
            raise table.error(
                cells.index(cell_of[codes[1]]),
                f"the currency changes here: {listed(codes)}. Export one period at a time.",
            )
        if codes:
            return codes[0]
    title = table.header[column].replace("€", " EUR ").replace("£", " GBP ")
    return next((word.upper() for word in words(title) if word in _CURRENCY_CODES), None)


def power_mw(
    table: Table, column: int, values: np.ndarray, seconds: np.ndarray, request: Request, account: Account
) -> tuple[np.ndarray, float | None]:
    """The power, and the capacity that gave it where the file says."""
    title, publisher = table.header[column], recognise(table)
    unit, capacity = power_unit(title), None
    is_share = not unit and not {"cf", "factor", "pu"}.isdisjoint(words(title))
    if publisher is NINJA and not unit:
        is_share = title.casefold() != "electricity" and not (values > 1).any()  # as the country files are
        stated = re.search(r"capacity\W{1,8}(\d{1,12}(?:\.\d+)?)", table.preamble)
        unit, capacity = "kw", float(stated[1]) / 1000 if stated else None
    if is_share and not request.unit:
        account.note("the values are capacity factors, so they are the MW of a 1 MW plant")
        return _not_negative(table, column, values / (100 if "%" in title else 1), account), 1.0
    unit = (
        request.unit.casefold() if request.unit else unit or _unstated_unit(table, title, seconds, publisher)
    )
    power = values / _PER_MEGA[unit.removesuffix("h")]
    if unit.endswith("h"):
        if not seconds.all():
            raise table.error(
                None,
                f"{quoted(title)} is energy, but one row doesn't show over how long. Give --step-minutes.",
            )
        power = power * (HOUR / seconds)
    if unit != "mw":
        power = tidy(power)
        shown = unit.replace("w", "W").replace("m", "M").replace("g", "G")
        account.note(f"converted from {shown}{' in each step' * unit.endswith('h')} to MW")
    return _not_negative(table, column, power, account), capacity or None


def _unstated_unit(table: Table, title: str, seconds: np.ndarray, publisher: Publisher | None) -> str:
    """Meters and settlements give the energy of each step, which is its power only if a step is an hour."""
    if publisher and publisher.energy and is_named(title, publisher.energy):
        return "mwh"
    is_settled = is_reshaped(table) or (publisher and publisher.step_minutes)
    if (seconds % HOUR).any() and (is_settled or _ENERGY.search(title)):
        raise table.error(
            None,
            f"{quoted(title)} could be power, or the energy of each step. Say which with --wind-unit: MW or "
            "kW, or else MWh or kWh.",
        )
    return "mw"


def _not_negative(table: Table, column: int, power: np.ndarray, account: Account) -> np.ndarray:
    """An idle turbine draws a little. More than that is a fault, or a code for a missing value."""
    negative = power < 0
    if (large := power < -_IDLE_SHARE * np.nanmax(power, initial=0)).any():
        cell = quoted(table.cells(column)[large.argmax()])
        raise table.error(
            large.argmax(),
            f"{quoted(table.header[column])} is negative, {cell}. Correct it, or blank it and add --fill.",
        )
    if negative.any():
        account.note(f"set {counted(negative.sum(), 'small negative value')} to zero")
    return np.where(negative, 0.0, power)


def kilowatt_warning(peak_mw: float) -> str | None:
    if peak_mw <= LIKELY_KILOWATTS_MW:
        return None
    return (
        f"the wind peaks at {peak_mw:,.0f} MW, which looks like kW, or a whole region's fleet. "
        "Tell `raydispatch data import` which, with --wind-unit kW or --wind-unit MW, or scale it with "
        "--wind-capacity MW."
    )


def tidy(values: np.ndarray) -> np.ndarray:
    """Without the last digits that arithmetic leaves, such as those of 0.30000000000000004."""
    return np.round(values, 12 - int(np.log10(np.nanmax(np.abs(values), initial=1))) - 1) + 0.0
