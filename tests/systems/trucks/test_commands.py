import json

import pytest

from raydispatch.experiment.load import load_experiment


@pytest.mark.parametrize("name", ["trucks", "trucks-gas-price", "trucks-distance"])
def test_the_bundled_experiments_load(name):
    assert load_experiment(name, []).name == name


def test_the_table_says_when_no_size_pays(cli, tmp_path):
    rows = [f"2030-01-01 {hour:02}:{minute:02},0,90" for hour in range(24) for minute in (0, 15, 30, 45)]
    (tmp_path / "calm.csv").write_text("\n".join(["time,curtailed_mw,price", *rows]))
    cli("train", "trucks", "--variant", "tank", "--set", "data.train=calm.csv", "--out", "out", cwd=tmp_path)
    assert "No size pays" in " ".join(cli("table", tmp_path / "out").stdout.split())
    sizes = cli(
        "query", tmp_path / "out", "SELECT p2g_mw, trucks, payback_years FROM results", "--format", "json"
    )
    assert json.loads(sizes.stdout) == [{"p2g_mw": 0, "trucks": 0, "payback_years": None}]
