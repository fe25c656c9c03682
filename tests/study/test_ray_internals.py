"""Which of Ray's private names the package uses, and where."""

import ast
import inspect
import re
from functools import cache
from pathlib import Path

from ray import tune
from ray._private.node import Node
from ray.air.execution._internal import RayActorManager
from ray.job_submission import JobSubmissionClient
from ray.rllib.algorithms.algorithm import Algorithm, AlgorithmConfig
from ray.tune.execution.tune_controller import TuneController
from ray.tune.experiment import Trial
from ray.tune.schedulers import FIFOScheduler
from ray.tune.search import Searcher

import raydispatch
from raydispatch.study.cluster import private

PACKAGE = Path(raydispatch.__file__).parent
EXTENDED = (tune.Trainable, tune.Callback, Searcher, FIFOScheduler, Algorithm, AlgorithmConfig)
REACHED = (TuneController, Trial, RayActorManager, JobSubmissionClient, Node)
USED = {
    "study/cluster/private.py": {"_actor_task_failed", "_do_request", "_raise_error"},
    "agents/rllib.py": {"_setup_logdir", "_logdir", "_storage", "_iteration", "_model_config"},
    "agents/stock/config.py": {
        *("_model_config", "_rl_module_spec", "_learner_connector"),
        *("_env_to_module_connector", "_module_to_env_connector"),
    },
}


@cache
def files_on_ray():
    texts = {path.relative_to(PACKAGE).as_posix(): path.read_text() for path in PACKAGE.rglob("*.py")}
    return {name: text for name, text in texts.items() if re.search(r"^ *(from|import) ray\b", text, re.M)}


def private_members(text):
    """The private attributes and methods in some source, whether it reads, sets or defines them."""
    nodes = [*ast.walk(ast.parse(text))]
    names = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
    for kind in (node for node in nodes if isinstance(node, ast.ClassDef)):
        names |= {node.name for node in kind.body if isinstance(node, ast.FunctionDef)}
    return {name for name in names if re.match("_[a-z]", name)}


def test_only_one_module_imports_from_rays_private_modules():
    pattern = r"^ *(from|import) ray[\w.]*(\._| import _)|\bray\._[a-z]"
    found = [name for name, text in files_on_ray().items() if re.search(pattern, text, re.M)]
    assert found == ["study/cluster/private.py"]


def test_just_the_listed_members_are_shared_with_rays_classes():
    """This also fails if Ray drops one of them, or gains one that a subclass of ours would override."""
    kinds = {base for kind in EXTENDED + REACHED for base in kind.__mro__ if base.__module__[:4] == "ray."}
    of_ray = set().union(*(private_members(inspect.getsource(kind)) for kind in kinds))
    shared = {name: private_members(text) & of_ray for name, text in files_on_ray().items()}
    assert {name: members for name, members in shared.items() if members} == USED


def test_each_of_our_nodes_methods_overrides_one_of_rays():
    assert {name for name in vars(private.LoopbackNode) if name[0] != "_"} <= vars(Node).keys()
