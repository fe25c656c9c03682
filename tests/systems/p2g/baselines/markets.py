"""Invented markets and plants for the baselines' tests."""

import numpy as np

from raydispatch.core.settings import build
from raydispatch.series.model import Series
from raydispatch.systems.p2g import baselines
from raydispatch.systems.p2g.plant import build_plant
from raydispatch.systems.p2g.replay import replay
from raydispatch.systems.p2g.settings import Settings


def market(price, wind_mw):
    price = np.array(price, float)
    time = np.arange(len(price)).astype("datetime64[h]").astype("datetime64[s]")
    return Series("market", time, {"price": price, "wind_mw": np.zeros(len(price)) + wind_mw})


def spiky_market(hours, seed=0):
    """Cheap nights, dearer evenings, runs of spikes and of negative prices, and gusty wind."""
    generator = np.random.default_rng(seed)
    price = 50 + 30 * np.sin(np.arange(hours) * np.pi / 12) + 10 * generator.standard_normal(hours)
    price += np.repeat(generator.choice([0, 800, -120], hours, p=[0.76, 0.12, 0.12]), 3)[:hours]
    wind_mw = 16 + 14 * np.sin(np.cumsum(generator.uniform(0, 0.5, hours))) + generator.normal(0, 3, hours)
    return market(price, wind_mw.clip(0))


def settings_with(values=()):
    return build(Settings, dict(values))


def odd_plant(seed):
    """Each figure is the default or far from it, so that the corners of the physics meet."""
    generator = np.random.default_rng(seed)
    choices = {
        "curtail": [True],
        "turbine.max_mw": [0, 0.6, 5, 90],
        "turbine.low_load_mw": [0, 8, 50],
        "turbine.low_load_lb_per_mwh": [100, 1500],
        "turbine.low_load_lb_per_hour": [0, 4000],
        "turbine.fuel_lb_per_mwh": [120, 500],
        "turbine.fuel_lb_per_hour": [0, 600],
        "turbine.start_minutes": [0, 50],
        "turbine.start_lb_per_hour": [0, 9000],
        "turbine.maintenance_cost": [0, 2e6],
        "turbine.life_hours": [20_000, 52_000, 1e7],
        "battery.capacity_mwh": [0, 4, 600],
        "battery.max_mw": [0, 3, 100],
        "battery.min_soc": [0, 0.5],
        "battery.max_soc": [0.6, 1],
        "battery.charge_efficiency": [0.5, 1],
        "battery.discharge_efficiency": [0.6, 1],
        "battery.wear_exponent": [0.5, 1, 2.5],
        "battery.cost_per_mwh": [0, 1e6],
        "p2g.min_mw": [0, 3, 14],
        "p2g.max_mw": [0, 14, 60],
        "p2g.efficiency": [0.3, 1],
        "p2g.store_lb": [900, 5000, 20_000, 1e9],
        "p2g.cost_per_hour": [0, 900],
        "p2g.cost_per_kg": [0, 0.5],
    }
    return {
        f"plant.{key}": values[generator.integers(len(values))]
        for key, values in choices.items()
        if generator.random() < 0.4
    }


def random_plant(seed, changes=()):
    limit = {"plant.grid_limit_mw": [None, 8, 25][seed % 3]}
    return build_plant(settings_with(odd_plant(seed) | limit | dict(changes)).plant)


def random_requests(random, count):
    """Each device is off, flat out, or anywhere between."""
    between = random.uniform([0, 0, -40], [40, 40, 40], (count, 3))
    return between * random.choice([0, 0.02, 1, 100], (count, 3), p=[0.4, 0.1, 0.3, 0.2])


def profit_of(requests, settings, series):
    return replay(settings, series, requests).metrics["profit"]


def score(name, settings, series, train=None):
    """The replayed profit and the bound."""
    schedule = baselines.plan(name, settings, series, train or [series])
    return profit_of(schedule.requests, settings, series), schedule.bound
