"""The bundled `sizing`, on a week, under a controller that needs no training."""

import pytest

import raydispatch
from tests.conftest import ROOT
from tests.study.conftest import without_workers

SMALL = [
    *(f"data.{role}={ROOT / 'data' / name}.csv" for role, name in (("train", "week"), ("test", "next-week"))),
    *("controller=sdp", "ablation.seeds=1", "search.confirm=null", "search.start=null"),
    *("economics.stands_for_a_year=true", "economics.exchange_rate=1", "plant.grid_limit_mw=null"),
]
BATTERY = {
    "plant.battery.capacity_mwh": {"low": 0, "high": 200, "step": 25},
    "plant.battery.max_mw": {"low": 0, "high": 80, "step": 10},
}


@pytest.fixture
def sized(tmp_path, monkeypatch):
    without_workers(monkeypatch)

    def run(out, *overrides):
        given = [*SMALL, f"search.space={BATTERY}", *overrides]
        return raydispatch.run("sizing", tmp_path / out, overrides=given, progress=False)

    return run


def test_the_winner_is_within_two_percent_of_an_exhaustive_grids(sized):
    def gains(results):
        return results.query(
            "SELECT net_gain FROM results WHERE stage = 'search' AND split = 'train'"
        ).net_gain

    case = ("controller=foresight", "ablation=null", "plant.grid_limit_mw=60", "economics.exchange_rate=2")
    grid, searched = (gains(sized(str(trials), *case, f"search.trials={trials}")) for trials in (81, 30))
    assert len(grid) == 81 and grid.median() < 0.9 * grid.max()
    assert searched.max() >= 0.98 * grid.max() > 0


def test_it_says_what_to_build_what_each_device_adds_and_what_foresight_would_build(sized):
    results = sized("out", "search.trials=4")
    controllers = results.query(
        "SELECT DISTINCT stage, search, controller FROM runs WHERE stage != 'baseline'"
    )
    assert set(controllers[controllers.controller == "foresight"].search) == {"sized-by-foresight"}
    assert set(controllers[controllers.stage == "ablation"].controller) == {"sdp"}
    findings = " ".join(results.findings())
    assert findings.startswith("Build: battery") and "Sizing with controller=foresight" in findings

    tested = results.query("FROM results WHERE split = 'test' AND stage = 'ablation'").set_index("variant")
    battery = results.table("sizing").set_index("setting").loc["economics.battery.capital_per_kwh"]
    added = (tested.profit[battery.variant] - tested.profit["no-battery"]) * 8760 / 168
    assert battery.equipment_adds == pytest.approx(added)
    at_break_even = battery.device_capital_cost * battery.break_even_price / battery.price
    assert at_break_even == pytest.approx(added)


def test_to_build_nothing_is_an_answer(sized):
    dear = ("economics.exchange_rate=1000", "ablation.searched_with=null")
    results = sized("out", *dear, "search.trials=2", f"search.start=[{dict.fromkeys(BATTERY, 0)}]")
    assert results.findings()[0].startswith("Build nothing")
