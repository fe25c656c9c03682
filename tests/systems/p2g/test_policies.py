import ast

import gymnasium
import numpy as np
import pytest
import torch
from ray.rllib.core.rl_module.rl_module import RLModule

from raydispatch.agents.stock.policy import as_module
from raydispatch.agents.trainers import open_policy
from raydispatch.core.errors import InputError
from raydispatch.systems.p2g.learning import Evaluator
from raydispatch.systems.p2g.observations import Observer
from raydispatch.systems.p2g.plant import build_plant, empty
from raydispatch.systems.p2g.policies import opened
from raydispatch.systems.p2g.system import P2G
from tests.conftest import ROOT
from tests.systems.p2g.no_foresight import AGENTS, DATA, TEST, played, policy_of, settings_of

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


@pytest.mark.parametrize("agent", ["ppo", "continuous-ppo", "dqn"])
def test_its_module_chooses_the_stored_actions_also_from_a_checkpoint(agent, tmp_path):
    settings = settings_of(agent, "fitted")
    module = RLModule.from_checkpoint(
        P2G().module(settings, policy_of(agent, "fitted")).save_to_path(tmp_path)
    )
    env = gymnasium.make("raydispatch/P2G-v0", data=TEST, settings=settings, fit_on=DATA.train)
    (observation, _), profits = env.reset(), []
    for _ in range(len(TEST)):
        action = module.forward_inference({"obs": torch.from_numpy(observation[None])})["actions"][0]
        observation, *_, info = env.step(action.numpy())
        profits.append(info["profit"])
    assert profits == pytest.approx(played(agent, "fitted", 0, TEST)["profit"], rel=1e-3, abs=0.1)


def test_a_module_scales_observations_where_the_environment_does_not():
    policy = open_policy(policy_of("ppo", "fitted"))
    raw = np.random.default_rng(0).uniform(0, 100, (50, policy.inputs)).astype(np.float32)
    chosen = as_module(policy, scale=True).forward_inference({"obs": torch.from_numpy(raw)})["actions"]
    assert chosen.tolist() == policy.act(policy.scaling(raw)).tolist() != policy.act(raw).tolist()


def test_a_policy_that_acts_through_the_physics_is_no_module():
    with pytest.raises(InputError, match="physics"):
        P2G().module(settings_of("adp", "fitted"), policy_of("adp", "fitted"))
