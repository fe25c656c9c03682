"""The linear program restates the physics. These hold it to the simulator, over random plants."""

import numpy as np
import pytest

from raydispatch.systems.p2g.baselines.model import PlantProgram
from raydispatch.systems.p2g.plant import State, empty
from raydispatch.systems.p2g.replay import play
from tests.systems.p2g.baselines.markets import random_plant, random_requests, spiky_market

SEEDS = range(30)
LINEAR_WEAR = {"plant.battery.wear_exponent": 1}
"""The program slices any other wear, at no more than its cost, which `test_bound.py` checks."""


def market_of(plant, hours, seed):
    """Under a grid limit, the program is only a hull of the spilling at negative prices."""
    series = spiky_market(hours, seed)
    return series["price"].clip(1 if plant.grid_limit_mw < np.inf else -np.inf), series["wind_mw"]


def gain(plant, price, wind_mw, requests):
    """The profit over all the wind's, from which the program counts."""
    paid = price.clip(0) if plant.curtail else price
    return play(plant, empty(plant), price, wind_mw, requests)[0]["profit"].sum() - paid @ wind_mw


@pytest.mark.parametrize("seed", SEEDS)
def test_the_program_admits_what_the_simulator_plays_at_the_same_profit(seed):
    plant = random_plant(seed, LINEAR_WEAR)
    (price, wind_mw), requests = market_of(plant, 40, seed), random_requests(np.random.default_rng(seed), 40)
    hours, _ = play(plant, empty(plant), price, wind_mw, requests)

    model = PlantProgram(plant, price, wind_mw, layers=2)
    model.start_empty()
    model.hold_modes(hours, empty(plant))
    for after, state in enumerate(hours[list(State._fields)].tolist(), 1):
        model.hold_stores(after, State(*state))
    values = model.program.solve(np.inf).values
    assert values is not None
    assert model.program.gain @ values == pytest.approx(gain(plant, price, wind_mw, requests), abs=0.01)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_simulator_pays_what_the_program_promises(seed):
    plant = random_plant(seed, LINEAR_WEAR)
    price, wind_mw = market_of(plant, 9, seed)
    price[-2:] = 900  # So that the turbine has a reason to run.
    model = PlantProgram(plant, price, wind_mw, layers=1)
    model.start_empty()
    model.make_modes_whole()
    values = model.program.solve(np.inf, max_nodes=200).values
    paid = gain(plant, price, wind_mw, model.requests(values))
    assert paid == pytest.approx(model.program.gain @ values, abs=0.1)
