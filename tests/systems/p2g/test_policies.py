import ast

import pytest

from raydispatch.systems.p2g.learning import Evaluator
from raydispatch.systems.p2g.observations import Observer
from raydispatch.systems.p2g.plant import build_plant, empty
from raydispatch.systems.p2g.policies import opened
from tests.conftest import ROOT
from tests.systems.p2g.no_foresight import AGENTS, TEST, policy_of, settings_of

NAMES = {"adp", "imitation"}


def names_tested_in(source):
    """The lines that compare something with one of the names, or look something up among them."""
    tests = (ast.Compare, ast.MatchValue)
    for node in ast.walk(ast.parse(source)):
        looks_up = isinstance(node, ast.Attribute) and isinstance(node.value, ast.Dict | ast.Set | ast.Tuple)
        if isinstance(node, tests) or looks_up:
            yield from (n.lineno for n in ast.walk(node) if isinstance(n, ast.Constant) and n.value in NAMES)


def test_no_code_tests_for_the_name_of_an_algorithm_that_needs_the_plants_model():
    assert list(names_tested_in('a == "adp"\nb in ("dqn", "imitation")\n{"adp": 1}.get(c)\nd = "adp"')) == [
        1,
        2,
        3,
    ]
    files = (ROOT / "raydispatch").rglob("*.py")
    assert [f"{file}:{line}" for file in files for line in names_tested_in(file.read_text())] == []


@pytest.mark.parametrize("agent", AGENTS)
def test_acting_hour_by_hour_gives_what_the_compiled_loop_does(agent):
    policy = opened(settings_of(agent, "fitted"), policy_of(agent, "fitted"))
    observer = Observer.stored(policy.settings.observation, policy.stored)
    state = empty(build_plant(policy.settings.plant))
    acted = policy.act(observer.table(TEST), state, TEST["price"], TEST["wind_mw"])
    assert acted == pytest.approx(
        Evaluator(policy.settings, observer, TEST).requests(policy.stored), abs=1e-3
    )
