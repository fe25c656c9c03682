"""`released/` uses the first release's documented Python, with the changelog's upgrade steps taken."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.conftest import ROOT


def test_a_script_for_the_first_release_prints_what_it_printed_then(tmp_path):
    shutil.copytree(Path(__file__).parent / "released", tmp_path, dirs_exist_ok=True)
    shutil.copy(ROOT / "data" / "week.csv", tmp_path / "prices.csv")
    env = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), str(ROOT)])}
    options = {"cwd": tmp_path, "env": env, "capture_output": True, "text": True, "timeout": 600}
    done = subprocess.run([sys.executable, "script.py"], **options)
    assert done.returncode == 0, done.stderr
    facts = json.loads(done.stdout)
    assert {"raydispatch/Microgrid-v0", "raydispatch/P2G-v0"} <= set(facts.pop("environments"))
    assert facts == {
        "is_results": True,
        "total_price": pytest.approx(19_906.1),
        "means": pytest.approx({"tuned": 3424.233333, "hasty": 13_940.993333, "always-on": 19_906.1}),
        "tuned": ["ablation-68ef54b0452d", "ablation-72cfa6721792", "ablation-d2b17827ee02"],
        "runs": [15, 15],
        "episodes": 1,
        "report": str(tmp_path / "out" / "report.html"),
        "agent": ["ppo", True],
    }
    assert "hasty" in Path(facts["report"]).read_text(encoding="utf-8")
