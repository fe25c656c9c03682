"""`raydispatch.run` from a process that defines its own code, and goes on afterwards."""

import subprocess
import sys
from types import ModuleType

import gymnasium
import pytest

from raydispatch.core.errors import InputError
from raydispatch.experiment.load import load_experiment
from raydispatch.study.cluster import notebook
from tests.conftest import ROOT

SYSTEM = """
from hill import Hill, HillSettings
TILT = 3.0
def tilted(x):
    return TILT * x
class Slope(HillSettings):
    lift: float = 1.0
class Tilted(Hill):
    settings = Slope
    def evaluate(self, settings, policy, series, data):
        found = super().evaluate(settings, policy, series, data)
        return type(found)({"profit": tilted(settings.x) + settings.lift, "effort": 0})
"""
EXPERIMENT = {"system": "__main__:Tilted", "data": {"train": "a.csv"}}
SNAPSHOT = """
import faulthandler, logging, os, random, signal, sys, warnings, numpy
def state():
    return {
        "environ": dict(os.environ), "cwd": os.getcwd(), "faults": faulthandler.is_enabled(),
        "hooks": (sys.excepthook, sys.breakpointhook, sys.stdout, sys.stderr, warnings.showwarning),
        "signals": [signal.getsignal(each) for each in signal.valid_signals()],
        "logging": (logging.root.level, logging.root.handlers[:], logging.getLogger("ray.tune").level),
        "random": (random.getstate(), repr(numpy.random.get_state())),
    }
before = state()
"""
UNCHANGED = "assert not (changed := [k for k, v in state().items() if v != before[k]]), changed\n"


def in_a_notebook(*cells):
    done = subprocess.run([sys.executable, "-c", "".join(cells)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_system_from_a_notebook_runs_and_the_process_is_left_as_it_was(bench):
    run = f"import raydispatch\nresults = raydispatch.run({EXPERIMENT}, 'out', overrides=['lift=2'])\n"
    show = "print(results.query('SELECT profit FROM results').profit[0])"
    assert in_a_notebook(SNAPSHOT, SYSTEM, run, UNCHANGED, show) == "3.5\n"


@pytest.mark.slow
def test_so_do_a_reward_term_an_environment_and_an_rllib_config(bench):
    cells = f"""
import gymnasium, raydispatch, torch
from gymnasium.envs.classic_control import CartPoleEnv
from ray.rllib.algorithms.ppo import PPOConfig
def make_gas(step):
    return 1e4 * step.p2g_request_mw
class Generous(CartPoleEnv):
    def step(self, action):
        observation, _, *rest = super().step(action)
        return observation, 1000.0, *rest
class Small(PPOConfig):
    def __init__(self):
        super().__init__()
        self.training(train_batch_size_per_learner=64, minibatch_size=64, num_epochs=1)
gymnasium.register("Generous-v0", entry_point=Generous, max_episode_steps=3)
brief = {{"agent.steps": 64, "agent.evaluations": 1}}
term = {{"data": {{"train": "{ROOT}/data/day.csv"}}}}
term["settings"] = {{"shaping.custom.function": "__main__:make_gas"}}
own = {{"system": "gymnasium", "settings": {{"env.id": "Generous-v0", "agent.algorithm": "__main__:Small"}}}}
before, drawn = state(), torch.get_rng_state()
print(raydispatch.run(term, "term", overrides=brief).query("SELECT status FROM runs").status[0])
print(raydispatch.run(own, "own", overrides=brief).query('SELECT "return" FROM results').iloc[0, 0])
raydispatch.train(own, "one", overrides=brief)
assert torch.equal(drawn, torch.get_rng_state()) and not torch.are_deterministic_algorithms_enabled()
"""
    assert in_a_notebook(SNAPSHOT, cells, UNCHANGED) == "done\n3000.0\n"


@pytest.fixture
def define(bench, monkeypatch):
    """Runs a cell in a new notebook, and returns an experiment on what it has defined."""

    def cell(code, experiment=EXPERIMENT):
        monkeypatch.setitem(sys.modules, "__main__", main := ModuleType("__main__"))
        exec(code, vars(main))
        return load_experiment(experiment)

    return cell


@pytest.mark.parametrize(
    ("old", "new", "differs"),
    [
        ("TILT = 3.0", "# A comment.\n\nunused = 1\nTILT = 3.0", False),
        ("TILT = 3.0", "TILT = 4.0", True),
        ("TILT * x", "TILT / x", True),
        ("lift: float = 1.0", "lift: float = 2.0", True),
        ("+ settings.lift", "- settings.lift", True),
    ],
)
def test_an_edited_cell_is_a_change_of_code_if_the_system_uses_it(define, old, new, differs):
    before = notebook.fingerprints(define(SYSTEM))
    assert (notebook.fingerprints(define(SYSTEM.replace(old, new))) != before) == differs


def test_an_edited_environment_is_a_change_of_code(define, monkeypatch):
    def cell(length):
        monkeypatch.setitem(gymnasium.registry, "Own-v0", None)
        del gymnasium.registry["Own-v0"]
        code = "import gymnasium\nfrom gymnasium.envs.classic_control import CartPoleEnv\n"
        code += f"class Own(CartPoleEnv):\n    spare = {length}\ngymnasium.register('Own-v0', '__main__:Own')"
        return notebook.fingerprints(define(code, {"system": "gymnasium", "settings": {"env.id": "Own-v0"}}))

    assert cell(1) == cell(1) != cell(2)


def test_code_that_cannot_travel_is_refused_with_the_cure(define):
    experiment = define(SYSTEM.replace("TILT = 3.0", "import threading\nTILT = threading.Lock()"))
    with pytest.raises(InputError, match=r"can't be sent to the workers .*lock.* move it to a module"):
        notebook.packed(experiment)
