"""What the user says about the files of one series, and what is said back."""

from dataclasses import dataclass, field
from datetime import tzinfo

from raydispatch.series.choices import DecimalMark, Duplicates, PowerUnit
from raydispatch.series.publishers import EXPORT_NAMES


@dataclass(frozen=True)
class Request:
    quantity: str
    """`price`, `wind_mw` or `solar_mw`. Any other column is taken as it is."""
    column: str | None = None
    time_column: str | None = None
    timezone: tzinfo | None = None
    day_first: bool | None = None
    hour_ending: bool | None = None
    zone: str | None = None
    sequence: int = 1
    decimal: DecimalMark | None = None
    unit: PowerUnit | None = None
    duplicates: Duplicates | None = None
    shared: bool = False
    """The flags were given for two series at once, so one that doesn't fit this file may be the other's."""
    where: tuple[tuple[str, str], ...] = ()
    """Columns, each with a value that it must have."""
    date: str | None = None
    step_minutes: int | None = None
    forecasts: tuple[str, ...] = ()
    """The columns that forecast the price, and so are not the price."""
    forecast: str | None = None
    """The one of them to read in place of the price."""

    @property
    def names(self) -> list[str]:
        """The columns by which the header is found."""
        given = (self.column, self.time_column, *self.forecasts, *(name for name, _ in self.where))
        return [*EXPORT_NAMES, *filter(None, given)]

    @property
    def column_flag(self) -> str:
        return "--price-column" if self.quantity == "price" else "--wind-column"

    @property
    def decimal_mark(self) -> str | None:
        return self.decimal and {DecimalMark.point: ".", DecimalMark.comma: ","}[self.decimal]


@dataclass
class Account:
    """What was understood and dropped. A remark that holds for many files is made once."""

    notes: dict[str, list[str]] = field(default_factory=dict)
    """By heading."""
    warnings: list[str] = field(default_factory=list)
    heading: str = ""
    filtered_by: set[str] = field(default_factory=set)
    """The columns of --where that some file had."""

    def note(self, text: str) -> None:
        if text not in (notes := self.notes.setdefault(self.heading, [])):
            notes.append(text)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)
