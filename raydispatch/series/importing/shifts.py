"""Signs that a series was read on the wrong clock, or at the wrong edge of its intervals."""

from datetime import UTC, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from raydispatch.core.errors import InputError
from raydispatch.series.clocks import DAY, HOUR, clock_changes, iso, to_wall
from raydispatch.series.importing.hours import Hours
from raydispatch.series.importing.readings import Readings, gaps
from raydispatch.series.importing.request import Account
from raydispatch.series.times import usual_step

# Between them, these change their clocks on the days that nearly every market does.
_CHANGING_ZONES = ("America/New_York", "Europe/Berlin", "Australia/Sydney", "Pacific/Auckland")
_FEWEST_DAYS = 14
_NIGHT = (23, 0, 1, 2, 3, 4)
_MIDDAY = range(9, 16)


def ending_suspected(readings: Readings) -> str | None:
    """Why times that were assumed to start their intervals look as if they end them.

    Downloads cover whole days or hours, so theirs run from one step past such a boundary up to another.
    One that was cut short still begins one step after midnight.
    """
    assumed = [each for each in readings.conventions if each.edge_assumed]
    step = usual_step(readings.rows["start"])
    if not assumed or step is None:
        return None
    first, last = min(each.first_wall for each in assumed), max(each.last_wall for each in assumed)
    whole = DAY if step >= HOUR else HOUR
    is_whole = (first - step) % whole == 0 and last % whole == 0
    starts_a_day = (first - step) % DAY == 0 and last - first + step >= DAY
    if not (is_whole or starts_a_day):
        return None
    return (
        f"{readings.file}: its times run from {iso(first)[11:16]} to {iso(last)[11:16]}, as if each ends "
        "its interval, but the file doesn't say. Give --hour-ending if they do, or --hour-beginning if not."
    )


def check_shifts(hours: Hours, quantity: str, account: Account) -> None:
    """Only warns where the user or the file has named the clock, since nothing is then left to ask."""
    readings = hours.readings
    if (named := readings.conventions[0].zone) is None and not readings.utc_assumed:
        return
    zone = named or UTC
    if (day := _odd_hour_at_a_clock_change(readings, hours.ordered, zone)) is not None:
        doubt = (
            f"{readings.file} has an hour missing or twice on the night of {iso(day * DAY)[:10]}, when "
            f"clocks change. If it doesn't keep {zone}, part of it is an hour off."
        )
        if readings.utc_assumed:
            raise InputError(f"{doubt} Give its clock with --timezone.")
        account.warn(f"{doubt} Check --timezone.")
    if zone is not UTC and (problem := _odd_daily_shape(quantity, hours.span.start, hours.means, zone)):
        account.warn(f"{readings.file}: {problem} in {zone}, as if it keeps another clock. Check --timezone.")


def _odd_hour_at_a_clock_change(readings: Readings, ordered: np.ndarray, zone: tzinfo) -> int | None:
    """The day of a gap or of duplicates that --fill or --duplicates has covered up."""
    starts, ends = gaps(ordered)
    rows = readings.rows[~np.isnan(readings.rows["value"])]
    rows = rows[np.lexsort((rows["start"], rows["source"]))]
    twice = (
        np.unique(rows["start"][1:][(np.diff(rows["start"]) == 0) & (np.diff(rows["source"]) == 0)] // HOUR)
        * HOUR
    )
    alone = twice[~np.isin(twice + 2 * HOUR, twice) & ~np.isin(twice - 2 * HOUR, twice)]
    wall = to_wall(np.concatenate([starts[ends - starts == HOUR], alone]), zone)
    days = np.unique(wall[wall % DAY < 4 * HOUR] // DAY).tolist()
    zones = [zone, *map(ZoneInfo, _CHANGING_ZONES)]
    return min((day for each in zones for day in clock_changes(days, each)), default=None)


def _odd_daily_shape(quantity: str, first_hour: int, means: np.ndarray, zone: tzinfo) -> str | None:
    """Prices peak in the morning or the evening, and the sun at midday. Wind has no such rule."""
    days = min(len(means) // 24, 4000)
    if days < _FEWEST_DAYS or quantity not in ("price", "solar_mw"):
        return None
    values = np.nan_to_num(means[: days * 24], nan=np.nanmedian(means)).reshape(days, 24)
    hour = to_wall((first_hour + np.arange(days * 24)) * HOUR, zone) % DAY // HOUR
    # Each hour's rank in its day, from 0 to 1, so that one spike counts for little.
    rank = (values[:, :, None] > values[:, None, :]).mean(axis=2).ravel()
    shape = np.bincount(hour, rank, 24) / np.maximum(np.bincount(hour, minlength=24), 1)
    peak = int(shape.argmax())
    if shape[peak] - shape.mean() < max(0.15, 1.2 / np.sqrt(days)):  # four standard errors of a random rank
        return None
    if quantity == "price":
        return f"its prices are usually highest at {peak:02}:00" if peak in _NIGHT else None
    return None if peak in _MIDDAY else f"its solar power is usually highest at {peak:02}:00"
