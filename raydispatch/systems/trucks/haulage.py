"""How much gas a plant makes, and how much a fleet can take away, in the long run."""

from math import ceil, inf

from raydispatch.systems.trucks.settings import Settings


def m3_per_mwh(settings: Settings) -> float:
    """Eq. 3."""
    return 1000 * settings.plant.efficiency / settings.gas.kwh_per_m3


def away_hours(settings: Settings) -> float:
    """From when a truck has its load until it can take gas again."""
    fleet, tank = settings.fleet, settings.tank
    if fleet.always_back:
        return 0.0
    standing_minutes = fleet.unload_minutes + (tank.load_minutes if tank.enabled else 0)
    return 2 * fleet.distance_km / fleet.speed_kmh + standing_minutes / 60


def truck_m3_per_hour(settings: Settings, p2g_mw: float) -> float:
    """The most that one truck carries. Without a tank, its round includes being filled by the plant."""
    if not (round_hours := away_hours(settings)):
        return inf
    if not settings.tank.enabled:
        round_hours += settings.fleet.load_m3 / (p2g_mw * m3_per_mwh(settings))
    return settings.fleet.load_m3 / round_hours


def full_load_m3_per_hour(settings: Settings, p2g_mw: float, trucks: int) -> float:
    return min(p2g_mw * m3_per_mwh(settings), trucks * truck_m3_per_hour(settings, p2g_mw))


def trucks_for_full_load(settings: Settings, p2g_mw: float) -> int:
    """With so many, the plant never waits."""
    if settings.fleet.always_back:
        return 2  # As in the paper: one loads while the other is away.
    return max(1, ceil(p2g_mw * m3_per_mwh(settings) / truck_m3_per_hour(settings, p2g_mw)))
