"""Money as every system counts it: what a purchase costs a year, what is a year, and in which currency."""

from math import expm1, log1p, nan
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from raydispatch.core.declarations import Added, Formerly
from raydispatch.core.errors import SettingError
from raydispatch.core.settings import Section
from raydispatch.series.model import Series

HOURS_PER_YEAR = 8760
LEAST_DAYS_IN_A_YEAR = 360
"""A year's download may lack a few days at its ends, and still has every season."""
MOST_ORDINARY_PRICE = 1000
"""No market in dollars, euros or pounds is dearer than this per MWh on most days."""
Money = Annotated[float, Field(ge=0, le=1e15)]


class Yearly(Section):
    """The group `economics` of a system whose figures are yearly."""

    stands_for_a_year: Annotated[bool, Added(), Formerly(True)] = False
    """True lets less than a year of data give yearly and lifetime figures, as if all seasons were alike."""


class Purchase(NamedTuple):
    """Something that is bought, repaid in equal yearly payments, and bought again at the end of its life.

    Example:
        >>> tank = Purchase(price=1000, interest=0, life_years=20, upkeep_share=0.03)
        >>> tank.yearly_capital, tank.yearly_upkeep
        (50.0, 30.0)
    """

    price: float
    interest: float
    life_years: float
    upkeep_share: float = 0.0

    @property
    def yearly_capital(self) -> float:
        return self.price * capital_recovery_factor(self.interest, self.life_years)

    @property
    def yearly_upkeep(self) -> float:
        return self.price * self.upkeep_share


def capital_recovery_factor(interest: float, life_years: float) -> float:
    """Returns the share of an investment that repays it, with interest, in equal yearly payments."""
    return interest / -expm1(-life_years * log1p(interest)) if interest else 1 / life_years


def net_present_value(yearly_net_profit: float, interest: float, years: float) -> float:
    """Returns today's worth of a profit at each year's end, from which annualised capital has been taken."""
    return yearly_net_profit / capital_recovery_factor(interest, years)


def payback_years(investment: float, yearly_cash: float) -> float:
    """Returns the years until the cash, before capital and interest, equals the investment; NaN if never."""
    return investment / yearly_cash if yearly_cash > 0 else nan


def days_in(series: Series) -> float:
    """Returns the time that a series covers, however many zones it has."""
    return float((series.time[-1] - series.time[0]) / np.timedelta64(1, "D")) + series.step_hours / 24


def covers_a_year(series: Series) -> bool:
    return days_in(series) >= LEAST_DAYS_IN_A_YEAR


def check_covers_a_year(series: Series) -> None:
    """For a run that needs yearly figures, and wasn't told that `economics.stands_for_a_year`."""
    if not covers_a_year(series):
        raise SettingError(
            "economics.stands_for_a_year",
            f"{series.name} covers only {days_in(series):.3g} of a year's days, and yearly figures would "
            "take every season to be like them. Use a whole year, or set this to true.",
        )


def check_currency(series: Series, column: str, key: str, cure: str) -> None:
    """For a run whose costs are the defaults: refuses prices in a far smaller unit, such as yen.

    Args:
        series: The data.
        column: Its prices, per MWh.
        key: The setting of the exchange rate.
        cure: The end of the message, which says what to set.
    """
    _, day = np.unique(series.time.astype("datetime64[D]"), return_inverse=True)
    ordinary = np.median(np.bincount(day, np.abs(series[column])) / np.bincount(day))
    if ordinary > MOST_ORDINARY_PRICE:
        raise SettingError(
            key,
            f"{column} in {series.name} is {ordinary:,.0f} on a median day, so it can't be in the currency "
            f"of the default costs. {cure}",
        )
