"""The schedule that each planning controller makes for a site."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy.optimize import differential_evolution

from raydispatch.core.compiled import compiled
from raydispatch.series.model import Series
from raydispatch.systems.microgrid.equipment import HYDROGEN_KWH_PER_KG
from raydispatch.systems.microgrid.forecasts import forecaster_of
from raydispatch.systems.microgrid.optimum import optimum
from raydispatch.systems.microgrid.plant import SHUT_DOWN, TURBINE_POINTS, Plant, is_off, replay, step
from raydispatch.systems.microgrid.settings import Evolution, Settings
from raydispatch.systems.microgrid.site import QUANTITIES, Site, rule

Planner = Callable[[Plant, np.ndarray, float, float], np.ndarray]
"""From the plant, its hours, the tank's level and the value of each kg left, to a schedule."""


def plan(
    controller: str, settings: Settings, site: Site, train: Sequence[Series] = (), seed: int = 0
) -> np.ndarray:
    """`train` is what forecasts are fitted on. The optimum's schedule runs on to the end of the market."""
    planner: Planner = partial(optimum, tank_levels=settings.optimum.tank_levels)
    if controller == "rule":
        return rule(site.hours)
    if controller == "optimum":
        if len(site.start.planned):
            return site.start.planned
        to_come = Site.of(site.curves, site.period.whole.part(slice(site.rows[0], None)))
        return planner(site.plant, to_come.hours, site.start.tank_kg, 0.0)
    if controller == "evolution":
        planner = partial(evolve, settings=settings.evolution, random=np.random.default_rng(seed))
    return _window_by_window(planner, settings, site, train or [site.series], seed)


def incentive_per_kg(plant: Plant, hours: np.ndarray) -> float:
    """Equation 14: the power that a kg would give, at the last hour's selling price."""
    power_kw = np.linspace(plant.turbine_minimum_kw, plant.turbine_rated_kw, TURBINE_POINTS)
    mean_efficiency = np.mean(power_kw / hours["fuel_kw"][-1, :, -1])
    return float(HYDROGEN_KWH_PER_KG * mean_efficiency * hours["sell_price"][-1] / 1000)


def _window_by_window(
    planner: Planner, settings: Settings, site: Site, train: Sequence[Series], seed: int
) -> np.ndarray:
    """Each window is planned on its forecast and blind to the next, which inherits its tank and turbine."""
    schedules, plant, tank_kg, length = [], site.plant, site.start.tank_kg, settings.window_hours
    forecasts = forecaster_of(settings, site.curves, train, range(length), seed)(
        site.period.whole, site.rows[::length]
    )
    for number, told in enumerate(np.stack(list(forecasts.values()), axis=1)):
        window = slice(number * length, (number + 1) * length)
        expected = site.hours[window].copy()
        if settings.observation.forecasts == "fitted":
            expected[1:] = expected[0]  # The turbine is planned for the air as it is now.
        for name, values in zip(QUANTITIES, told[: len(expected)].T, strict=True):
            expected[name] = values
        value_per_kg = settings.incentive.weight * incentive_per_kg(plant, expected)
        schedules.append(planner(plant, expected, tank_kg, value_per_kg))
        flows = replay(plant, site.hours[window], tank_kg, schedules[-1])
        plant, tank_kg = plant._replace(begins_off=bool(flows["turbine_off"][-1])), flows["tank_kg"][-1]
    return np.concatenate(schedules)


# Most good requests are "none" or "all", which a search inside exact bounds would never hit. So it searches
# this far beyond them, as a share of the range, and the plant clips.
_MARGIN = 0.5


@compiled()
def objectives(
    plant: Plant, hours: np.ndarray, tank_kg: float, value_per_kg: float, schedules: np.ndarray
) -> np.ndarray:
    """Equation 13 for each schedule: its net cost, less the incentive for the hydrogen that it leaves."""
    totals = np.zeros(len(schedules))
    for i, schedule in enumerate(schedules):
        left_kg, was_off = tank_kg, plant.begins_off
        for t in range(len(hours)):
            flows = step(plant, hours[t], left_kg, schedule[t, 0], schedule[t, 1], schedule[t, 2])
            off = is_off(plant, schedule[t, 0])
            totals[i] += flows.net_cost + plant.start_cost * (was_off and not off)
            left_kg, was_off = flows.tank_kg, off
        totals[i] -= value_per_kg * left_kg
    return totals


@compiled()
def _shut_down_where_it_pays(plant: Plant, warm_costs: np.ndarray, schedules: np.ndarray) -> None:
    """Settles each idle spell in place. Evolution would have to change all of a spell's hours at once."""
    for schedule in schedules:
        first = 0
        for end in range(len(schedule) + 1):
            if end == len(schedule) or schedule[end, 0] >= plant.turbine_minimum_kw:
                adds_a_start = end < len(schedule) and not (first == 0 and plant.begins_off)
                pays = warm_costs[first:end].sum() > plant.start_cost * adds_a_start
                for t in range(first, end):
                    schedule[t, 0] = SHUT_DOWN if pays else 0.0
                first = end + 1


def evolve(
    plant: Plant,
    hours: np.ndarray,
    tank_kg: float,
    value_per_kg: float,
    *,
    settings: Evolution,
    random: np.random.Generator,
) -> np.ndarray:
    """The paper's optimiser (its section 4.2): differential evolution over a window's requests.

    The best schedule found. It is never worse than the rule's, which is among the first generation.
    """
    most = np.array([plant.turbine_rated_kw, 1, plant.electrolyser_rated_kw])
    by_rule = np.minimum(rule(hours), most)

    warm, off = (replay(plant, hours, 0, np.tile([kw, 0, 0], (len(hours), 1))) for kw in (0, SHUT_DOWN))
    warm_costs = warm["net_cost"] - warm["start_cost"] - off["net_cost"]

    def schedules_of(genes: np.ndarray) -> np.ndarray:
        schedules = np.ascontiguousarray(genes.T).reshape(-1, len(hours), 3) * most
        if plant.may_shut_down:
            _shut_down_where_it_pays(plant, warm_costs, schedules)
        return schedules

    def objective(genes: np.ndarray) -> np.ndarray:
        return objectives(plant, hours, float(tank_kg), value_per_kg, schedules_of(genes))

    def search(start: np.ndarray, highest_share: float, generations: int) -> np.ndarray:
        highest = [1 + _MARGIN, highest_share, 1 + _MARGIN]
        first = random.uniform(-_MARGIN, highest, (settings.population, *start.shape))
        found = differential_evolution(
            objective,
            bounds=[(-_MARGIN, 1 + _MARGIN)] * start.size,
            init=first.reshape(settings.population, -1),
            x0=(start / np.where(most > 0, most, 1)).ravel(),
            strategy=settings.strategy,
            mutation=settings.mutation,
            recombination=settings.recombination,
            maxiter=generations,
            tol=1e-6,
            polish=False,
            vectorized=True,
            updating="deferred",
            rng=random,
        )
        return schedules_of(np.clip(found.x, 0, 1))[0]

    # Scaling to genes and back rounds, so the rule's own schedule stays among the finalists.
    finalists = [search(by_rule, 1 + _MARGIN, settings.generations), by_rule]
    if plant.tank_capacity_kg and value_per_kg > HYDROGEN_KWH_PER_KG * hours["gas_price"].min() / 1000:
        # Hydrogen is worth more kept than burnt. A population that burns it rarely finds that out, since
        # saving it in one hour only lets the next burn it. So a second one starts by burning none.
        finalists.append(search(by_rule * [1, 0, 1], 0, settings.generations // 2))
    return finalists[objectives(plant, hours, float(tank_kg), value_per_kg, np.array(finalists)).argmin()]
