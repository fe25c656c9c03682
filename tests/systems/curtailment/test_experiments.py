import json

import numpy as np
import pytest

from raydispatch.core.errors import InputError
from raydispatch.experiment.bundled import bundled_experiments
from raydispatch.experiment.data import load_data
from raydispatch.experiment.load import load_experiment
from raydispatch.series.write import write_series


@pytest.mark.parametrize("name", [name for name in bundled_experiments() if name.startswith("curtailment")])
def test_bundled_experiments_pass_their_checks_without_a_warning(name, caplog):
    assert len(load_data(load_experiment(name, [])).data.train[0]) == 8760
    assert not caplog.text


def test_the_invented_history_goes_with_the_invented_year(hourly, tmp_path):
    write_series(hourly(np.ones(8760)), tmp_path / "mine.csv")
    with pytest.raises(InputError, match=r"data\.history.*scenarios\.count=0"):
        load_data(load_experiment("curtailment", [f"data.train={tmp_path / 'mine.csv'}"]))


def test_zones_go_from_a_file_to_the_table_and_report(cli, hourly, spring_week, tmp_path):
    year, out = tmp_path / "year.csv", tmp_path / "out"
    write_series(hourly({"north": spring_week, "south": spring_week / 2}), year)
    changes = (f"data.train={year}", "forecast.model=persistence", "electrolyser.max_mw=400")
    changes += ("economics.stands_for_a_year=true",)
    cli("train", "curtailment", "--out", out, "--variant", "electrolyser", *(f"--set={c}" for c in changes))

    [row] = json.loads(cli("table", out, "--format", "json").stdout)
    assert row["electrolyser_mw"] == pytest.approx(800)
    cli("report", out)
    report = (out / "report.html").read_text()
    assert "Curtailment and its forecast" in report
    assert "Forecast errors" in report and "Normal: mean" in report
    assert "shorter than a year" in report
