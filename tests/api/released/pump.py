# isort: skip_file
import json

import numpy as np
from pydantic import Field

from raydispatch import Column, Display, Evaluation, Objective, Outcome, Quantity, Schema, Section, System


class Settings(Section):
    guesses: int = Field(200, ge=1)
    stride: float = Field(1.0, gt=0)
    """How far each guess strays from the best so far."""
    shortfall_cost: float = Field(500.0, ge=0)
    """For each hour of pumping that is missed."""


class Pump(System[Settings]):
    settings = Settings
    baselines = ("always-on",)

    def schemas(self, settings):
        return {"train": Schema((Column("price"),))}

    def objective(self, settings):
        return Objective(metric="cost", maximise=False)

    def metrics(self, settings):
        return ("cost", "hours")

    def display(self, settings):
        return Display(columns=(Quantity(name="cost", label="Cost"), Quantity(name="hours", label="Hours")))

    def planned_steps(self, settings):
        return settings.guesses

    def problem(self, settings):
        return {"shortfall_cost": settings.shortfall_cost}

    def run(self, job):
        settings, rng = job.settings, np.random.default_rng(job.seed)

        def cost(limit):
            return sum(pump(settings, limit, series).metrics["cost"] for series in job.data.train)

        best = 0.0
        for guess in range(1, settings.guesses + 1):
            best = min(best, best + settings.stride * rng.normal(), key=cost)
            if guess % 20 == 0 or guess == settings.guesses:
                scores = {series.name: pump(settings, best, series) for _, series in job.data.scored()}
                job.report(guess, scores)
        return Outcome(scores, policy=json.dumps(best).encode(), env_steps=settings.guesses)

    def evaluate(self, settings, policy, series, data):
        return pump(settings, json.loads(policy), series)

    def baseline(self, name, settings, series, data):
        return pump(settings, np.inf, series)


def pump(settings, limit, series):
    price = series["price"]
    on = price < limit
    cost = price[on].sum() + settings.shortfall_cost * max(0, len(price) / 3 - on.sum())
    return Evaluation(
        {"cost": cost, "hours": on.sum()}, steps={"time": series.time, "price": price, "on": on}
    )
