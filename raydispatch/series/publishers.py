"""What each publisher's files leave unsaid. To add a publisher, add a row here and a sample to the tests."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import lru_cache
from typing import Literal

from raydispatch.series.names import bare_key, key, plain
from raydispatch.series.table import Table

EXPORT_NAMES = (
    *("price", "wind_mw", "solar_mw", "lbmp", "ptid", "day-ahead price", "electricity"),
    *("hour", "interval", "wind curtailment", "solar curtailment"),
    *("lmp", "rrp", "hour ending", "settlement point price", "settlement period", "trading period"),
)
"""Columns by which an export's header, its sheet in a workbook and its section of a report are found."""


@dataclass(frozen=True)
class Publisher:
    name: str
    timezone: str | None = None
    """The clock of times that don't state theirs."""
    day_first: bool | None = None
    """Only where the publisher itself writes dates such as 01/02/2022, and always in one order."""
    flag: str = "--prices"
    _: KW_ONLY
    signs: tuple[str, ...] = ()
    """Any one of these identifies a file. A sign is patterns with spaces between them, and each pattern must
    match a column's name (in lower case, without spaces) or, after `title:`, the text above the header."""
    stamps: Literal["start", "end", "end if finer than an hour"] | None = None
    """Which edge of its interval a time is, where the column's name doesn't say."""
    time: tuple[str, ...] = ()
    """The columns that tell the time, where others might be taken for them."""
    step_minutes: int | None = None
    """The length of a numbered period or interval."""
    longest_step_minutes: int = 0
    """Where dispatches are irregular, how far apart two may be without a gap between them."""
    price: str | None = None
    """A pattern for the name of the price column."""
    energy: str | None = None
    """A pattern for the columns that hold MWh in each step without saying so."""
    where: Mapping[str, str] = field(default_factory=dict)
    """The rows that hold the price itself, unless --where names the column."""
    column_per_zone: bool = False
    decimal_mark: str | None = None
    header: tuple[str, ...] = ()
    """The columns of a file that has only a title."""
    overrules_flags: bool = False
    """Its clock and stamps hold even against --timezone and --hour-ending."""

    def is_known_by(self, title: str) -> bool:
        """Whether its signs name this column."""
        return any(is_named(title, pattern) for sign in self.signs for pattern in sign.split())


_SMARD_SERIES = (
    r"(deutschland|germany|de/at/lu|belgi|dänemark|denmark|frankreich|france|niederlande|netherlands|norw"
    r"|österreich|austria|polen|poland|schweden|sweden|schweiz|switzerland|tschechien|czech|ital|northernital"
    r"|slowenien|slovenia|ungarn|hungary|windo(n|ff)shore).*mwh\].*|.*mwh\].*(auflösung|resolution).*"
)

# fmt: off
AESO = Publisher("AESO", "America/Edmonton", day_first=False, stamps="end", overrules_flags=True,
                 signs=("datehe",))
CAISO = Publisher("CAISO", "America/Los_Angeles", flag="--curtailment",
                  signs=("hour interval windcurtailment solarcurtailment",))
ENTSOE = Publisher("ENTSO-E", day_first=True, stamps="start", price=".*dayahead.*", overrules_flags=True,
                   signs=("mtu",))
NINJA = Publisher("Renewables.ninja", "UTC", flag="--wind", stamps="start", overrules_flags=True,
                  signs=(r"title:renewables\.ninja", "time localtime electricity"))
NYISO = Publisher("NYISO", "America/New_York", day_first=False, stamps="end if finer than an hour",
                  longest_step_minutes=15, price=".*lbmp.*", overrules_flags=True,
                  signs=(".*lbmp.* .*ptid.*",))
SMARD = Publisher("SMARD", "Europe/Berlin", day_first=True, stamps="start", column_per_zone=True,
                  overrules_flags=True,
                  signs=("title:smard", f"datum(von)? datumbis|uhrzeit|anfang {_SMARD_SERIES}",
                         f"(start)?date enddate|timeofday|start {_SMARD_SERIES}"))

# The first row that fits is taken.
PUBLISHERS = (
    CAISO, AESO, ENTSOE, NYISO, NINJA, SMARD,
    Publisher("AEMO", "UTC+10", stamps="end", time=("settlementdate",), price="rrp",
              where={"intervention": "0"},
              signs=("settlementdate rrp|regionid|duid|totaldemand", "predispatchseqno datetime rrp",
                     "intervaldatetime regionid rrp")),
    Publisher("CAISO OASIS", "America/Los_Angeles", day_first=False, price="mw|value|prc",
              where={"lmp_type": "LMP"},
              signs=("intervalstarttimegmt lmptype|xmldataitem",)),
    Publisher("EIA", "UTC", stamps="end",
              signs=("period respondent", "ba|region utctime localdate localtime")),
    Publisher("Elexon", "Europe/London", time=("settlementdate", "settlementperiod"), step_minutes=30,
              energy="quantity|.*volume",
              signs=("settlementdate settlementperiod system(sell|buy)price|.*(bmunit|dataprovider).*",)),
    Publisher("EMI", "Pacific/Auckland", time=("tradingdate", "tradingperiod"), step_minutes=30,
              price="dollarspermegawatthour",
              signs=("tradingdate tradingperiod pointofconnection.*",)),
    Publisher("EPEX SPOT", "Europe/Paris", day_first=True, stamps="end",
              signs=("deliveryday hour3a(q1)? hour3b(q1)?",)),
    Publisher("ERCOT", "America/Chicago", day_first=False, stamps="start", longest_step_minutes=15,
              signs=("scedtimestamp",)),
    Publisher("ERCOT", "America/Chicago", day_first=False, stamps="end", step_minutes=15,
              signs=("deliverydate deliveryhour|hourending settlementpoint.*|busname",)),
    Publisher("IESO", "UTC-5", stamps="end", step_minutes=5, price="hoep|lmp",
              signs=("date hour hoep", "deliveryhour pricinglocation")),
    Publisher("ISO New England", "America/New_York", day_first=False, stamps="end",
              signs=("hourending locationid locationalmarginalprice", "date hrend (da|rt)lmp")),
    Publisher("JEPX", "Asia/Tokyo", step_minutes=30,
              signs=("受渡日|年月日 時刻コード",)),
    Publisher("MISO", "UTC-5", day_first=False, stamps="end", where={"value": "LMP"},
              signs=("node type value he0?1 title:eastern.standard", "marketday node type value he0?1")),
    Publisher("Nord Pool", "Europe/Oslo", day_first=True,
              signs=(r"deliverystart\(cet\) deliveryend\(cet\)",)),
    Publisher("OMIE", "Europe/Madrid", day_first=True, decimal_mark=",",
              signs=(r"title:\bomie\b.*mercado",)),
    Publisher("OMIE", "Europe/Madrid", decimal_mark=".",
              header=("year", "month", "day", "period", "precio portugués", "precio español"),
              signs=("title:^marginalpdbc",)),
    Publisher("PJM", "America/New_York", day_first=False, price="totallmp.*",
              where={"row_is_current": "true"},
              signs=("datetimebeginningept",)),
    Publisher("SPP", "America/Chicago", day_first=False, stamps="end", price="lmp",
              signs=("gmtintervalend", "gmtinterval settlementlocation.*")),
)
# fmt: on


def recognise(table: Table) -> Publisher | None:
    return publisher_of(table.header, table.preamble)


def publisher_of(header: Sequence[str], preamble: str) -> Publisher | None:
    def found(pattern: str) -> bool:
        if pattern.startswith("title:"):
            return bool(re.search(pattern.removeprefix("title:"), above, re.MULTILINE))
        return any(is_named(title, pattern) for title in header)

    above = "\n".join(line[:500] for line in preamble.casefold().splitlines())
    fitting = (each for each in PUBLISHERS if any(all(map(found, sign.split())) for sign in each.signs))
    return next(fitting, None)


def usual_decimal_mark(table: Table, publisher: Publisher | None) -> str | None:
    """SMARD writes 1.234 for a thousand and more in German, and 1,234 in English."""
    if publisher is SMARD:
        return "," if any(key(title).startswith("datum") for title in table.header) else "."
    return publisher.decimal_mark if publisher else None


def is_named(title: str, pattern: str) -> bool:
    return any(map(re.compile(pattern).fullmatch, _spellings(title[:200])))


@lru_cache(maxsize=4096)
def _spellings(title: str) -> set[str]:
    return {key(title), bare_key(title), plain(title).casefold().replace(" ", "")}
