import json

import numpy as np
import pytest

from raydispatch.core.errors import InputError
from raydispatch.experiment.data import load_data
from raydispatch.experiment.load import load_experiment


@pytest.mark.parametrize("name", ["trucks", "trucks-gas-price", "trucks-distance"])
def test_the_papers_recipes_say_for_themselves_what_they_leave_out(name):
    experiment = load_experiment(name, [])
    load_data(experiment)
    settings = experiment.build()
    assert (settings.compressor.enabled, settings.co2.price_per_t) == (False, None)


@pytest.mark.parametrize(
    ("hours", "row", "key", "cure"),
    [
        (168, "5,40", "economics.stands_for_a_year", "true"),
        (8760, "5,11000", "economics.exchange_rate", "150"),
        (8760, "5000,40", "farm.max_mw", "5000"),
    ],
)
def test_a_week_or_yen_or_kilowatts_are_refused_until_they_are_settled(hours, row, key, cure, tmp_path):
    times = np.datetime64("2030-01-01T00:00") + np.arange(hours) * 60
    (tmp_path / "mine.csv").write_text("\n".join(["time,curtailed_mw,price", *(f"{t},{row}" for t in times)]))
    mine = f"data.train={tmp_path / 'mine.csv'}"
    with pytest.raises(InputError, match=key):
        load_data(load_experiment("trucks", [mine]))
    load_data(load_experiment("trucks", [mine, f"{key}={cure}"]))


def test_the_table_says_when_no_size_pays(cli, tmp_path):
    rows = [f"2030-01-01 {hour:02}:{minute:02},0,90" for hour in range(24) for minute in (0, 15, 30, 45)]
    (tmp_path / "calm.csv").write_text("\n".join(["time,curtailed_mw,price", *rows]))
    changes = ("--set=data.train=calm.csv", "--set=economics.stands_for_a_year=true")
    cli("train", "trucks", "--variant", "tank", *changes, "--out", "out", cwd=tmp_path)
    assert "No size pays" in " ".join(cli("table", tmp_path / "out").stdout.split())
    sizes = cli(
        "query", tmp_path / "out", "SELECT p2g_mw, trucks, payback_years FROM results", "--format", "json"
    )
    assert json.loads(sizes.stdout) == [{"p2g_mw": 0, "trucks": 0, "payback_years": None}]
