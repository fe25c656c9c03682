"""`walk_forward` from the run queue to the tables, on a system whose sums can be done by hand."""

import json
from dataclasses import replace
from pathlib import Path
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest

import raydispatch
from raydispatch.core.display import Display, Objective, Quantity
from raydispatch.core.settings import Section
from raydispatch.experiment.folds import periods
from raydispatch.series.model import Column, Schema
from raydispatch.series.write import write_series
from raydispatch.study import api, single, write_queue
from raydispatch.systems.contract import Evaluation, Outcome, System
from raydispatch.systems.p2g.generate import spiky_year
from raydispatch.systems.p2g.system import P2G
from tests.study.conftest import without_workers


class BarnSettings(Section):
    sells_at: float = 5.0


class Barn(System[BarnSettings]):
    """It holds one sack. The controller buys at 2 or less, and sells at `sells_at` or more."""

    settings = BarnSettings
    baselines: ClassVar = ("idle", "optimum")
    broken: ClassVar = set()

    def schemas(self, settings):
        return {"train": Schema((Column("price"),), step_minutes=None)}

    def objective(self, settings):
        return Objective(metric="profit")

    def metrics(self, settings):
        return ("profit",)

    def display(self, settings):
        return Display(columns=(Quantity(name="profit", label="Profit"),), floor="idle", ceiling="optimum")

    def run(self, job):
        if job.data.train[-1].name in self.broken:
            raise OSError("the roof leaks")
        policy = json.dumps(job.settings.sells_at).encode()
        return Outcome(
            {s.name: self.evaluate(job.settings, policy, s, job.data) for s in job.data.train}, policy
        )

    def evaluate(self, settings, policy, series, data):
        if data.period and f"test {series.name}" in self.broken:
            raise OSError("the door sticks")
        held = [held_before(data)]
        for price in series["price"]:
            held.append(1 if price <= 2 else 0 if price >= json.loads(policy) else held[-1])
        return traded(series, held)

    def baseline(self, name, settings, series, data):
        whole, rows = (data.period.whole, data.period.rows) if data.period else (series, slice(None))
        rises = (np.diff(whole["price"], append=-1) > 0) * (name == "optimum")
        return traded(series, [held_before(data), *rises[rows].astype(int)])


def held_before(data):
    return (data.period and data.period.start) or 0


def traded(series, held):
    return Evaluation({"profit": -np.diff(held) @ series["price"]}, end=held[-1])


def market(name, *months):
    """Each month has one price for its first half and one for its second."""
    time = pd.date_range("2030-01-01", pd.Timestamp(2030, len(months) + 1, 1), inclusive="left", tz="UTC")
    frame = pd.DataFrame({"time": time, "price": [months[t.month - 1][t.day > 15] for t in time]})
    frame.attrs["name"] = name
    return {"files": frame, "period": "month"}


NORTH = [(1, 6), (3, 2), (4, 3), (9, 1), (7, 7)]  # After January it earns −2, 0, 8 and 7, and could earn 14.
SOUTH = [(1, 6), (100, 300), (1, 901)]  # It earns 0 and 900, and could earn 1,100.


@pytest.fixture
def walk(tmp_path, monkeypatch):
    monkeypatch.setattr(write_queue, "_GATHER_SECONDS", 0.01)
    monkeypatch.setattr(Barn, "broken", set())

    def run(*markets, out="out", workers=1, stop_after=None, retry_failed=False, **keys):
        without_workers(monkeypatch, workers, stop_after)
        experiment = {
            "name": "barn",
            "system": f"{__name__}:Barn",
            "ablation": {"seeds": 2, "variants": {"base": {}, "greedy": {"sells_at": 8}}},
            "baselines": ["idle", "optimum"],
        }
        data = {"walk_forward": list(markets)}
        api.run(experiment | keys, tmp_path / out, data=data, retry_failed=retry_failed)
        return raydispatch.Results(tmp_path / out)

    return run


def profits(results, variant="base"):
    sql = "SELECT avg(profit) FROM results WHERE split = 'test' AND variant = ? GROUP BY data ORDER BY data"
    return results.query(sql, [variant]).iloc[:, 0].tolist()


def whole(results):
    return results.table().query("fold == 'all' and split == 'test'").set_index("variant")


def everything(results):
    return results.query("SELECT run_id, data, profit, share_of_gain FROM results ORDER BY ALL").to_csv()


def test_a_period_begins_where_the_last_ended_and_markets_weigh_alike(walk, tmp_path):
    results = walk(market("north", *NORTH), market("south", *SOUTH), workers=3)
    assert profits(results) == [-2, 0, 8, 7, 0, 900]
    assert profits(results, "greedy")[:4] == [-2, 0, 8, 0]
    assert profits(results, "optimum") == [-2, 1, 8, 7, 200, 900]
    north, south = 13 / 14, 900 / 1100
    table = whole(results)
    assert table.loc["base", ["share_of_gain", "mean"]].tolist() == pytest.approx([(north + south) / 2] * 2)
    assert table.loc["greedy", "difference"] == pytest.approx(-7 / 14 / 2)
    assert table.loc["optimum", ["share_of_gain_low", "share_of_gain_high"]].tolist() == pytest.approx([1, 1])
    by_market = results.query(
        "SELECT avg(share_of_gain), sum(period_gain) / sum(period_possible_gain) FROM results "
        "WHERE split = 'test' AND variant = 'base' GROUP BY market ORDER BY market"
    )
    assert by_market.to_numpy().ravel().tolist() == pytest.approx([north, north, south, south])
    periods = results.table().query("variant == 'base' and split == 'test' and fold != 'all'")
    assert periods.share_of_gain.fillna(-1).tolist() == [-1, 0, 1, 1, 0, 1]
    assert (
        "Market by market, its share of gain runs from 81.8% on south to 92.9% on north."
        in results.findings()
    )
    assert "Share of gain in each market" in Path(results.report()).read_text(encoding="utf-8")

    [run] = results.query(
        "SELECT min(run_id) FROM runs WHERE variant = 'base' AND fold = 'north-2030-05'"
    ).iloc[0]
    again, _ = single.rerun(results.out, run, tmp_path / "again", [])
    changed, _ = single.rerun(results.out, run, tmp_path / "again", ["sells_at=6"])
    assert [each.episodes[-1].metrics["profit"] for each in (again, changed)] == [7, 0]


def test_a_walk_that_is_cut_off_mended_and_lengthened_ends_as_an_unbroken_one(walk):
    with pytest.raises(KeyboardInterrupt):
        walk(market("north", *NORTH[:4]), stop_after=12)
    Barn.broken |= {"north-2030-01", "test north-2030-03"}
    results = walk(market("north", *NORTH[:4]))
    assert set(results.query("SELECT error[:20] FROM runs WHERE status = 'failed'").iloc[:, 0]) == {
        *("OSError: the roof le", "OSError: the door st")
    }
    Barn.broken.clear()
    assert profits(walk(market("north", *NORTH[:4]), retry_failed=True), "optimum") == [-2, 1, 9]
    longer = walk(market("north", *NORTH), workers=2)
    assert everything(longer) == everything(walk(market("north", *NORTH), out="unbroken", workers=5))


def test_more_seeds_go_by_the_verdict_that_the_table_gives(walk):
    variants = {"base": {}, "greedy": {"sells_at": 8}, "twin": {"sells_at": 5.5}}
    results = walk(market("north", *NORTH), ablation={"seeds": 2, "max_seeds": 3, "variants": variants})
    assert whole(results).loc[["greedy", "twin"], "seeds"].tolist() == [3, 2]
    assert whole(results).loc["greedy", "verdict"] == "not distinguishable"


class FixedController(P2G):
    """Its controller is always fitted on one series. The planner with foresight stands in for the optimum."""

    fitted_on = None

    def run(self, job):
        return Outcome({each.name: Evaluation({"profit": 0}) for each in job.data.train})

    def evaluate(self, settings, policy, series, data):
        return P2G().evaluate(settings, policy, series, replace(data, series={"train": (self.fitted_on,)}))

    def baseline(self, name, settings, series, data):
        if name == "optimum":
            return self.evaluate(settings.model_copy(update={"controller": "foresight"}), b"", series, data)
        return super().baseline(name, settings, series, data)


def share_by(period, before, year, folder, system=FixedController):
    """Walks through `year`, after the last such period of the year `before`."""
    files = [folder / f"{period}-{number}.csv" for number in (0, 1)]
    for file, series in zip(files, (periods([before], period)[-1], year), strict=True):
        write_series(series, file)
    experiment = {"name": period, "system": f"{system.__module__}:{system.__name__}"}
    experiment |= {"settings": {"controller": "sdp"}, "baselines": ["wind-only", "optimum"]}
    api.run(experiment, folder / period, data={"walk_forward": {"files": files, "period": period}})
    return whole(raydispatch.Results(folder / period)).share_of_gain[period]


def test_a_year_gives_the_same_share_of_gain_in_months_in_quarters_and_whole(tmp_path, monkeypatch):
    without_workers(monkeypatch)
    before, year = spiky_year(2030), spiky_year(2031)
    monkeypatch.setattr(FixedController, "fitted_on", before)
    shares = [share_by(period, before, year, tmp_path) for period in ("year", "quarter", "month")]
    assert 0.3 < shares[0] < 1 and shares == pytest.approx([shares[0]] * 3, abs=0.03)
