import numpy as np
import pytest

from raydispatch.core.settings import build
from raydispatch.series.model import Series
from raydispatch.systems.contract import Data, Job
from raydispatch.systems.curtailment.generated import generate
from raydispatch.systems.curtailment.settings import Settings
from raydispatch.systems.curtailment.system import Curtailment


@pytest.fixture(scope="session")
def hourly():
    """A series of solar curtailment, given as hours or as a mapping of zones to hours."""

    def make(solar, start="2020-01-01", name="year"):
        zones = solar if isinstance(solar, dict) else {"": solar}
        mw = np.array(list(zones.values()), dtype=float)
        time = np.datetime64(start, "s") + np.arange(mw.shape[1]) * np.timedelta64(3600, "s")
        columns = {"wind_mw": np.zeros(mw.size), "solar_mw": mw.ravel()}
        if isinstance(solar, dict):
            columns["zone"] = np.repeat(list(zones), mw.shape[1])
        return Series(name, np.tile(time, len(zones)), columns)

    return make


@pytest.fixture(scope="session")
def spring_week():
    return generate()[1]["solar_mw"][110 * 24 : 117 * 24]


@pytest.fixture(scope="session")
def run():
    """Checks and runs the system, and gives the outcome and its metrics on the first training series."""

    def once(values, train, seed=0, **others):
        settings = build(Settings, {"economics.stands_for_a_year": True} | values)
        data = Data({"train": (train,)} | {role: tuple(series) for role, series in others.items()})
        Curtailment().check(settings, data)
        outcome = Curtailment().run(Job(settings, data, seed))
        return outcome, outcome.scores[train.name].metrics

    return once
