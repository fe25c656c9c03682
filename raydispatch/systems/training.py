"""A training run as any system with an environment does it: a learning curve, and the policy to keep."""

from collections.abc import Callable
from statistics import fmean
from typing import Any

from raydispatch.agents.algorithms import build_algorithm
from raydispatch.agents.policy import Policy
from raydispatch.agents.rllib import EnvMaker
from raydispatch.agents.settings import Agent
from raydispatch.series.model import Series
from raydispatch.systems.contract import Evaluation, Job


def train_agent(
    job: Job[Any],
    agent: Agent,
    make_env: EnvMaker,
    evaluate: Callable[[Policy, Series], Evaluation],
    merit: Callable[[Evaluation], float],
) -> tuple[Policy, int]:
    """The policy to save and the steps taken. A higher `merit` is better."""
    algorithm = build_algorithm(agent, make_env, job.seed)
    judged_on = job.data.validate or job.data.train
    best: tuple[float, Policy] | None = None
    try:
        while True:
            done = algorithm.train()["done"]
            policy = algorithm.greedy_policy()
            scores = {series.name: evaluate(policy, series) for _, series in job.data.scored()}
            score = fmean(merit(scores[series.name]) for series in judged_on)
            if best is None or score >= best[0] or agent.keep == "last":
                best = score, policy
            job.report(algorithm.env_steps, scores)
            if done:
                return best[1], algorithm.env_steps
    finally:
        algorithm.stop()
