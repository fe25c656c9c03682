import highspy
import numpy as np
import pytest

from raydispatch.core.settings import build
from raydispatch.systems.microgrid import generate
from raydispatch.systems.microgrid.optimum import optimum
from raydispatch.systems.microgrid.planning import evolve, incentive_per_kg, plan
from raydispatch.systems.microgrid.plant import replay
from raydispatch.systems.microgrid.settings import Evolution, Settings
from raydispatch.systems.microgrid.site import rule


def objective_and_gross_cost(site, hours, tank_kg, value_per_kg, schedule):
    flows = replay(site.plant, hours, tank_kg, schedule)
    net_cost = flows["net_cost"].sum()
    return net_cost - value_per_kg * flows["tank_kg"][-1], net_cost + flows["revenue"].sum()


def lower_bound(site, hours, tank_kg, value_per_kg):
    """The same problem on the default curves as a mixed-integer programme, sharing no code with `step`."""
    plant, model = site.plant, highspy.Highs()
    model.silent()
    model.setOptionValue("mip_rel_gap", 1e-5)
    cost = 0

    def on_curve(active, *curves):
        """A point on a piecewise-linear curve, or the origin if it isn't active."""
        parts = [model.addVariable(0, 1) for _ in curves[0][1:]]
        gates = [active, *(model.addBinary() for _ in parts[1:])]
        model.addConstrs(part <= gate for part, gate in zip(parts, gates, strict=True))
        model.addConstrs(gate <= part for gate, part in zip(gates[1:], parts, strict=False))
        return [
            float(c[0]) * active + sum(map(lambda p, d: p * d, parts, np.diff(c).tolist())) for c in curves
        ]

    for hour in hours:
        running, valve_open, wanted = model.addBinary(), model.addBinary(), float(hour["heat_demand_kw"])
        power, fuel, heat = on_curve(
            running, np.linspace(5, 100, 20), hour["fuel_kw"][:, 0], hour["heat_kw"][:, 0]
        )
        taken, made = on_curve(model.addVariable(1, 1), np.linspace(0, 100, 21), plant.hydrogen_kg_h)
        burnt, gas, boiler, bought, sold = (model.addVariable(0) for _ in range(5))
        demand, warm = float(hour["power_demand_kw"] - hour["wind_kw"]), 1 - running
        model.addConstrs(
            gas + 33.33 * burnt == fuel + 40 * warm,
            0.85 * boiler <= wanted,
            heat + 0.85 * boiler >= wanted,
            # The boiler runs only with the valve fully open, even when power is worth less than nothing.
            heat + 0.85 * boiler <= wanted + 300 * (1 - valve_open),
            boiler <= 500 * valve_open,
            power + bought - sold - boiler - taken - 2 * warm == demand,
            burnt <= tank_kg,
        )
        tank_kg = tank_kg - burnt + made
        model.addConstr(tank_kg <= plant.tank_capacity_kg)
        gas_price, buy_price, sell_price = (float(hour[f"{x}_price"]) for x in ("gas", "buy", "sell"))
        cost = cost + (gas * gas_price + 15 * power + bought * buy_price - sold * sell_price) * 1e-3
    model.minimize(cost - value_per_kg * tank_kg)
    return model.getInfo().mip_dual_bound


@pytest.mark.parametrize(("day", "capacity_kg", "tank_kg"), [(1, 50, 0), (1, 3, 1), (2, 50, 12), (6, 50, 48)])
def test_the_optimum_meets_an_independent_solvers_bound(week, site_of, day, capacity_kg, tank_kg):
    site = site_of(week, {"tank.capacity_kg": capacity_kg})
    start = (site.hours[24 * day :][:24], tank_kg, 1.5)
    ours, gross_cost = objective_and_gross_cost(site, *start, optimum(site.plant, *start, tank_levels=1001))
    assert -1e-6 <= (ours - lower_bound(site, *start)) / gross_cost < 1e-3


@pytest.mark.parametrize(
    ("day", "tank_kg", "weight", "fitted"),
    [
        (0, 0, 1, False),
        (1, 0, 1, False),
        (6, 45, 1, False),
        (2, 15, 1, True),
        (2, 15, 6, False),
        (3, 5, 6, False),
    ],
)
def test_evolution_beats_the_rule_and_is_within_two_percent_of_the_days_optimum(
    site_of, surrogates, day, tank_kg, weight, fitted
):
    site = site_of(
        generate.hourly("fresh", "2031-03-03", days=7, seed=77), files=surrogates if fitted else {}
    )
    hours = site.hours[24 * day :][:24]
    start = (hours, tank_kg, weight * incentive_per_kg(site.plant, hours))
    found = evolve(site.plant, *start, settings=Evolution(), random=np.random.default_rng(day))
    evolved, _ = objective_and_gross_cost(site, *start, found)
    by_rule, _ = objective_and_gross_cost(site, *start, rule(hours))
    best, gross_cost = objective_and_gross_cost(site, *start, optimum(site.plant, *start, tank_levels=1001))
    assert evolved <= by_rule
    assert abs(evolved - best) <= 0.02 * gross_cost


def test_evolution_is_no_worse_than_the_rule_however_short_its_search(week, site_of):
    site, brief = site_of(week), Evolution(generations=1, population=5)
    for day in range(7):
        start = (site.hours[24 * day :][:24], 5.0, 1.0)
        found = evolve(site.plant, *start, settings=brief, random=np.random.default_rng(day))
        by_rule = rule(start[0])
        assert objective_and_gross_cost(site, *start, found)[0] <= (
            objective_and_gross_cost(site, *start, by_rule)[0] + 1e-9
        )


def test_only_the_incentive_or_foresight_carries_hydrogen_over_midnight(hourly, site_of):
    # A day of free wind, then one of dear gas, which ends after six hours.
    day = np.arange(30) // 24
    site = site_of(hourly(wind_speed_m_s=15 - 15 * day, sell_price=1, gas_price=1 + 200 * day))

    def run(controller, weight):
        return site.evaluate(
            plan(
                controller,
                build(Settings, {"observation.forecasts": "perfect", "incentive.weight": weight}),
                site,
            )
        )

    blind, nudged, foreseeing = run("daily-optimum", 0), run("daily-optimum", 50), run("optimum", 0)
    assert blind.steps["tank_kg"][23] == 0
    assert nudged.steps["hydrogen_kg"][24:].sum() > 5
    assert foreseeing.metrics["net_cost"] <= nudged.metrics["net_cost"] < blind.metrics["net_cost"] - 30
    assert nudged.metrics["hydrogen_left_kg"] > 0
    assert nudged.metrics["net_cost"] == pytest.approx(
        nudged.metrics["gross_cost"] - nudged.metrics["revenue"]
    )


def test_the_incentive_is_the_power_in_a_kilogram_at_the_last_selling_price(hourly, site_of):
    site = site_of(hourly(sell_price=[10, 200]))
    mean_efficiency = np.mean([kw / (50 + 8.5 / 3 * kw) for kw in range(5, 101, 5)])
    assert incentive_per_kg(site.plant, site.hours) == pytest.approx(33.33 * mean_efficiency * 0.2)


@pytest.mark.parametrize(
    "plant",
    [{"tank.capacity_kg": 0}, {"tank.capacity_kg": 1e-3}, {"tank.capacity_kg": 1e7}, {"wind.turbines": 0}],
)
def test_the_optimum_is_never_beaten_at_negative_or_inverted_prices(hourly, site_of, plant):
    random = np.random.default_rng(0)
    prices = {name: random.uniform(-100, 300, 24) for name in ("buy_price", "sell_price")}
    site = site_of(hourly(wind_speed_m_s=random.uniform(0, 10, 24), heat_demand_kw=60, **prices), plant)
    settings = build(
        Settings, {"observation.forecasts": "perfect", "incentive.weight": 0, "evolution.generations": 300}
    )
    best, evolved = (site.evaluate(plan(name, settings, site)).metrics for name in ("optimum", "evolution"))
    assert best["net_cost"] <= evolved["net_cost"] + 1e-3 * abs(evolved["gross_cost"])
