"""A training run as any system with an environment does it: a learning curve, and the policy to keep."""

import pickle
from collections.abc import Callable, Mapping
from statistics import fmean
from typing import Any

import numpy as np

from raydispatch.agents import checkpoint
from raydispatch.agents.learner import Trainer
from raydispatch.agents.policy import BasePolicy
from raydispatch.agents.trainers import open_policy, stepping_of
from raydispatch.series.model import Series
from raydispatch.systems.contract import Evaluation, Job


def train_agent(
    job: Job[Any],
    learner: Trainer,
    extras: Mapping[str, np.ndarray],
    evaluate: Callable[[BasePolicy, Series], Evaluation],
    score_of: Callable[[Evaluation], float],
) -> tuple[BasePolicy, int]:
    """Trains an agent, and gives the job its diagnostics, its checkpoints and its learning curve.

    Args:
        job: The run, which gives the data.
        learner: What trains the policy.
        extras: What is stored with the policy, such as the scaling of its observations.
        evaluate: Plays a policy greedily on one series.
        score_of: Reads from an evaluation the number by which `agent.keep` chooses. Higher is better.

    Returns:
        The policy to save, and the environment steps taken.
    """
    chosen_on = job.data.validate or job.data.train
    best: tuple[float, BasePolicy] | None = None

    def state() -> bytes | None:
        learned = checkpoint.exact_state_of(learner)
        return pickle.dumps((learned, best and (best[0], best[1].to_bytes()))) if learned else None

    def on_diagnostics(env_steps: int, figures: Mapping[str, float]) -> None:
        job.diagnose(env_steps, figures)
        if _points_reached(learner) == points_reported:  # Or else a restored run would skip a point.
            job.checkpoint(state)

    learner.on_diagnostics = on_diagnostics
    try:
        if job.restored:
            learned, kept = pickle.loads(job.restored)
            checkpoint.restore(learner, learned)
            best = kept and (kept[0], open_policy(kept[1]))
        train = stepping_of(learner)
        while True:
            points_reported = _points_reached(learner)
            # A policy that training goes on from is the curve's first point, and may stay the best.
            done = False if best is None and learner.agent.start_from.run else train()
            policy = learner.greedy_policy().with_extras(extras)
            scores = {series.name: evaluate(policy, series) for _, series in job.data.scored()}
            score = fmean(score_of(scores[series.name]) for series in chosen_on)
            if best is None or score >= best[0] or learner.agent.keep == "last":
                best = score, policy
            job.report(learner.env_steps, scores)
            if done:
                return best[1], learner.env_steps
            job.checkpoint(state)
    finally:
        learner.on_diagnostics = None  # That cycle would keep the buffers through a worker's next runs.
        learner.close()


def _points_reached(learner: Trainer) -> float:
    agent = learner.agent
    return learner.spent * agent.evaluations // (agent.cpu_seconds or agent.steps)
