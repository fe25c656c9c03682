"""The values that `data import`'s flags take. Apart from the rest, so that `--help` needn't load NumPy."""

from enum import StrEnum


class Duplicates(StrEnum):
    first = "first"
    last = "last"
    mean = "mean"


class DecimalMark(StrEnum):
    point = "point"
    comma = "comma"


class PowerUnit(StrEnum):
    kw = "kW"
    mw = "MW"
    kwh = "kWh"
    mwh = "MWh"
