import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from raydispatch.core.display import Objective
from raydispatch.core.errors import InputError, WorkError
from raydispatch.results.manifest import PlannedRun, problem_key
from raydispatch.results.reader import Results
from tests.results.studies import final, run, store

DOCUMENTED = re.findall(
    r"```sql\n(.*?)```", (Path(__file__).parents[2] / "docs/results.md").read_text(), re.S
)


def baseline(name, profit, problem="plant"):
    return run(f"{name}-{problem}", profit, stage="baseline", variant=name, problem=problem)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return store(tmp_path_factory.mktemp("study"), [run("a", 1.0), run("b", 0.1 + 0.2, variant="=a'b")])


def test_shares_use_the_baselines_of_the_same_problem_and_data(tmp_path):
    runs = [
        run("small", episodes=[final(8.0), final(5.0, "test", "later")]),
        run("large", 8.0, problem="large"),
        run("other", 8.0, problem="other"),
        run("pruned", status="pruned"),
        baseline("optimum", 10.0),
        baseline("optimum", 32.0, "large"),
        baseline("wind-only", 2.0),
    ]
    planned = [PlannedRun(stage="baseline", run_id="wind-only-plant", problems=("plant", "large"))]
    shares = store(tmp_path, runs, planned=planned).query_arrow(
        "SELECT run_id, data, share_of_optimum, share_of_gain FROM results WHERE stage = ? ORDER BY ALL",
        ["ablation"],
    )
    assert [tuple(row.values()) for row in shares.to_pylist()] == [
        ("large", "year", 0.25, 0.2),
        ("other", "year", None, None),
        ("small", "later", None, None),
        ("small", "year", 0.8, 0.75),
    ]


def test_shares_of_a_cost_are_also_one_at_the_optimum_and_less_when_worse(tmp_path):
    runs = [run("a", 4.0), baseline("optimum", 2.0), baseline("wind-only", 10.0)]
    results = store(tmp_path, runs, objective=Objective(metric="profit", maximise=False))
    row = results.query("FROM results WHERE run_id = 'a'").iloc[0]
    assert (row.share_of_optimum, row.share_of_gain) == (0.5, 0.75)


def test_a_problem_is_the_same_however_it_is_written():
    assert problem_key({"a": 5, "b": (1,)}) == problem_key({"b": [1.0], "a": 5.0}) != problem_key({"a": 6})


def test_steps_are_read_only_by_a_query_that_names_them(tmp_path):
    results = store(tmp_path, [run("a")])
    (path,) = tmp_path.glob("steps/part*")
    path.unlink()
    assert len(results.query("FROM results")) == 1
    with pytest.raises(WorkError, match=f"{path} is missing"):
        results.query("FROM steps")


@pytest.mark.parametrize(
    ("sql", "message"),
    [
        ("SELECT proft FROM results", "Did you mean profit?"),
        ("SELECT r.proft FROM results r", "Did you mean profit?"),
        ("SELECT profit FROM runs", "but in episodes, steps, results"),
        ("SELECT agent.gamma FROM runs", 'double quotes: "agent.gamma"'),
        ('SELECT "agent.steps" FROM runs', "settings ->> 'agent.steps'"),
        ('FROM runs WHERE status = "done"', "single quotes"),
        ("FROM result", "Did you mean results?"),
        ("SELEC 1", "syntax error"),
        ("SELECT variant::INT FROM runs", "Could not convert"),
        ("", "Give one query"),
    ],
)
def test_a_mistake_gets_its_cure(results, sql, message):
    with pytest.raises(InputError, match=re.escape(message)):
        results.query(sql)


@pytest.mark.parametrize(
    "sql",
    [
        "DELETE FROM runs",
        "SELECT 1; DROP VIEW runs",
        "COPY runs TO '{out}/manifest.json'",
        "EXPLAIN ANALYZE COPY runs TO '{out}/copy.csv'",
        "ATTACH '{out}/new.db'",
        "FROM read_text('{out}/manifest.json')",
        "SET enable_external_access = true",
    ],
)
def test_a_query_touches_no_file(results, sql):
    def files():
        return {path: path.read_bytes() for path in Path(results.out).rglob("*") if path.is_file()}

    before = files()
    with pytest.raises(InputError):
        results.query(sql.format(out=results.out))
    assert files() == before


@pytest.mark.parametrize(
    "sql", ["DESCRIBE steps", "SHOW TABLES", "PIVOT results ON variant USING avg(profit)"]
)
def test_duckdbs_other_ways_of_asking_work(results, sql):
    assert len(results.query(sql))


def test_studies_are_compared_in_one_query(results, tmp_path, cli):
    store(tmp_path, [run("a", episodes=[final(7.0, bound=9.0)])])
    sql = "SELECT study, profit, bound FROM results WHERE variant = 'base' ORDER BY profit"
    assert json.loads(cli("query", results.out, tmp_path, sql, "--format", "json").stdout) == [
        {"study": results.out, "profit": 1.0, "bound": None},
        {"study": str(tmp_path), "profit": 7.0, "bound": 9.0},
    ]


def test_without_sql_the_columns_are_listed(results, cli):
    listed = cli("query", results.out, "--format", "csv").stdout.splitlines()
    assert {"runs,agent.gamma,DOUBLE", "steps,profit,DOUBLE", "results,share_of_gain,DOUBLE"} <= set(listed)


def test_a_query_does_not_wait_for_pandas(results):
    script = "import sys, raydispatch; raydispatch.Results(sys.argv[1]).query_arrow('FROM results, steps');"
    check = "assert not {'pandas', 'ray', 'torch'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", script + check, results.out], check=True)


def test_a_folder_without_a_study_is_bad_input(tmp_path):
    with pytest.raises(InputError, match="There is no study"):
        Results(tmp_path / "absent")
    assert not (tmp_path / "absent").exists()


def test_the_documented_queries_answer(tmp_path):
    runs = [
        run("s", stage="search", search="ppo", trial=0, settings={"agent.gamma": 0.9, "agent.steps": 5}),
        run("a", episodes=[final(2.0, turbine_hours=3), final(1.0, "test", "later"), *run("").episodes[:1]]),
        run("b", variant="combined"),
        run("c", status="failed", error="NaN", episodes=[]),
        baseline("optimum", 4.0),
    ]
    results = store(tmp_path, runs)
    assert len(DOCUMENTED) == 10
    for sql in DOCUMENTED:
        assert len(results.query(sql)), sql


@pytest.mark.parametrize("ending", [" -- é;", "; -- done", " /* é */ ;\n; -- a\n-- b\n", ";;"])
def test_a_query_may_end_with_a_comment(results, ending):
    assert results.query_arrow(f"SELECT 'é; -- é' AS text{ending}", most_rows=5)["text"].to_pylist() == [
        "é; -- é"
    ]
