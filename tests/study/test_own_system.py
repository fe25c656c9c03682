import os
import re
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.mark.slow
def test_the_example_in_the_docs_runs_as_written(bench, cli):
    example = (ROOT / "docs/own-system.md").read_text().partition("## What a system defines")[0]
    blocks = dict(re.findall(r"```(\w+)\n(.*?)```", example, re.DOTALL))
    Path("pump.py").write_text(blocks["python"])
    Path("pump.yaml").write_text(blocks["yaml"])
    shutil.copy(ROOT / "data/week.csv", "prices.csv")
    table = cli(
        "run",
        "pump.yaml",
        "--out",
        "results",
        env={"PYTHONPATH": os.pathsep.join([".", os.environ["PYTHONPATH"]])},
    ).stdout
    costs = dict(bench.query("SELECT variant, avg(cost) FROM results GROUP BY 1", "results").to_numpy())
    assert costs["tuned"] < min(costs["hasty"], costs["always-on"])
    assert "always-on" in table
