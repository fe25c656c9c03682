"""The import itself: each series read from its files, and all cut to the hours that they share."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from raydispatch.core.errors import InputError
from raydispatch.series.clocks import HOUR, counted, iso
from raydispatch.series.formats import read_tables
from raydispatch.series.importing.caiso import read_curtailment
from raydispatch.series.importing.hours import Hours, whole_hours
from raydispatch.series.importing.readings import Readings, read_all, unknown_clock
from raydispatch.series.importing.request import Account, Request
from raydispatch.series.importing.shifts import check_shifts, ending_suspected
from raydispatch.series.importing.units import kilowatt_warning, tidy
from raydispatch.series.model import Series
from raydispatch.series.names import quoted
from raydispatch.series.publishers import CAISO, recognise
from raydispatch.series.table import Table


@dataclass(frozen=True)
class Source:
    """The files of one column of the result."""

    files: Sequence[Path]
    request: Request
    curtailed: bool = False
    forecast_hours: int | None = None
    """How long before its hour the forecast in `request.forecast` was issued."""

    @property
    def name(self) -> str:
        return (
            self.request.quantity if self.forecast_hours is None else f"price_forecast_{self.forecast_hours}h"
        )

    @property
    def heading(self) -> str:
        more = f" and {counted(len(self.files) - 1, 'more file')}" if len(self.files) > 1 else ""
        return f"{'curtailment' if self.curtailed else self.name} from {self.files[0]}{more}"

    def tables(self) -> Iterator[Table]:
        return (table for file in self.files for table in read_tables(file, self.request.names))


def import_series(
    sources: Sequence[Source], *, fill: bool = False, wind_capacity_mw: float | None = None
) -> tuple[Series, Account]:
    """Where forecasts go on after the last price, the other columns end in NaN."""
    account = Account()
    hours = [_read(source, tables, fill, account) for source, tables in _with_tables(sources)]
    if unused := [
        name for each in sources for name, _ in each.request.where if name not in account.filtered_by
    ]:
        raise InputError(f"--where names {quoted(unused[0])}, but no file has such a column.")
    _check_clocks(sources, [each.readings for each in hours], account)

    shared = _overlap(sources, hours)
    price_ends_it = any(
        each.span.stop == shared.stop
        for source, each in zip(sources, hours, strict=True)
        if source.name == "price"
    )
    columns = {}
    for source, each in zip(sources, hours, strict=True):
        account.heading = source.heading
        span = range(shared.start, each.span.stop) if price_ends_it and source.forecast_hours else shared
        values = each.during(span, fill, account)
        if len(each.span) > len(span):
            account.note(f"dropped {counted(len(each.span) - len(span), 'hour')} that the other series lacks")
        if len(span) > len(shared):
            account.note(f"it goes on for {counted(len(span) - len(shared), 'hour')} after the last price")
        if source.request.quantity == "wind_mw" and not source.curtailed:
            values = _sized_wind(values, each, source, wind_capacity_mw, account)
        columns[source.name] = values
    length = max(map(len, columns.values()))
    columns = {
        name: np.pad(values, (0, length - len(values)), constant_values=np.nan)
        for name, values in columns.items()
    }
    time = ((shared.start + np.arange(length)) * HOUR).astype("datetime64[s]")
    return Series(sources[0].files[0].stem, time, columns), account


def _with_tables(sources: Sequence[Source]) -> Iterator[tuple[Source, Iterable[Table]]]:
    """Files that hold several of the columns are read once and kept. Others are read one at a time."""
    kept: dict[tuple[Path, ...], list[Table]] = {}
    for source in sources:
        files = tuple(source.files)
        if files not in kept and (source.curtailed or source.request.forecasts):
            kept[files] = list(source.tables())
        yield source, kept.get(files) or source.tables()


def _read(source: Source, tables: Iterable[Table], fill: bool, account: Account) -> Hours:
    account.heading = source.heading
    if source.curtailed and all(recognise(table) is CAISO for table in tables):
        if source.request.where:
            raise InputError("--where doesn't apply to CAISO's curtailment, whose rows are all added up.")
        return whole_hours(
            read_curtailment(list(tables), source.request, fill, account), source.request, account
        )
    readings = read_all(tables, source.request, account)
    if question := ending_suspected(readings):
        for_wind = source.request.shared and source.name == "wind_mw"
        raise InputError(question.replace("--hour-", "--wind-hour-") if for_wind else question)
    hours = whole_hours(readings, source.request, account)
    check_shifts(hours, source.name, account)
    return hours


def _check_clocks(sources: Sequence[Source], readings: Sequence[Readings], account: Account) -> None:
    """Alone, a series on the wrong clock is only mislabelled. Beside another, it is misaligned."""
    is_alone = len({frozenset(source.files) for source in sources}) == 1
    for source, each in zip(sources, readings, strict=True):
        if each.utc_assumed and not is_alone:
            raise unknown_clock(each)
        if each.utc_assumed:
            account.warn(
                f"{source.files[0]} names no time zone, so its times were taken as UTC. "
                "If they are local, give --timezone."
            )


def _overlap(sources: Sequence[Source], hours: Sequence[Hours]) -> range:
    span = range(max(each.span.start for each in hours), min(each.span.stop for each in hours))
    if not span:
        spans = " and ".join(
            f"{source.files[0]} ({iso(each.span[0] * HOUR)} to {iso(each.span[-1] * HOUR)})"
            for source, each in zip(sources, hours, strict=True)
        )
        raise InputError(f"{spans} do not overlap. Download the same period for both.")
    return span


def _sized_wind(
    values: np.ndarray, hours: Hours, source: Source, capacity_mw: float | None, account: Account
) -> np.ndarray:
    peak_mw, own_mw = float(np.nanmax(hours.means)), hours.readings.capacity_mw
    if capacity_mw is None:
        is_known = own_mw or source.request.unit or hours.readings.is_published
        if not is_known and (doubt := kilowatt_warning(peak_mw)):
            raise InputError(f"{source.files[0]}: {doubt}")
        if own_mw:
            account.note(f"the plant has {own_mw:g} MW (--wind-capacity scales it)")
        return values
    if own_mw:
        account.note(f"scaled from the file's capacity of {own_mw:g} MW to {capacity_mw:g} MW")
    elif 0 < peak_mw <= 1 and not source.request.unit:
        account.note(f"no value is above 1, so they were taken as capacity factors of {capacity_mw:g} MW")
        own_mw = 1.0
    elif peak_mw > 0:
        account.note(
            f"the file states no capacity, so its peak of {peak_mw:g} was scaled to {capacity_mw:g} MW"
        )
    else:
        raise InputError(f"{source.files[0]}: the wind is always zero, so --wind-capacity cannot scale it.")
    return tidy(values / (own_mw or peak_mw) * capacity_mw)
