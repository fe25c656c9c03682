"""A tiny system, as a user would write one: a pump that runs when the price is below a threshold."""

import logging
import os
import time
from typing import ClassVar, Literal

from pydantic import Field, model_validator

from raydispatch.core.display import Display, Objective, Quantity
from raydispatch.core.errors import SettingError
from raydispatch.core.settings import Section
from raydispatch.series.model import Column, Schema
from raydispatch.systems.contract import Evaluation, Outcome, System


class Fast(Section):
    boost: float = Field(1.0, gt=0)


class Agent(Section):
    algorithm: Literal["fast", "slow"] = "fast"
    steps: int = Field(100, ge=1)
    gamma: float = Field(0.9, ge=0, lt=1)
    smooth: bool = False
    fast: Fast = Fast()

    @model_validator(mode="after")
    def _slow_is_not_smooth(self):
        if self.algorithm == "slow" and self.smooth:
            raise SettingError("smooth", "the slow algorithm can't be smooth.")
        return self


class PumpSettings(Section):
    agent: Agent = Agent()
    threshold: float = Field(50.0, ge=0, le=1e5)
    levels: int = 3
    hours: tuple[int, ...] = ()
    label: str = ""
    pause_s: float = 0.0
    needs_variable: str = ""
    api_key: str = ""

    @model_validator(mode="after")
    def _levels_are_odd(self):
        if self.levels % 2 == 0:
            raise SettingError("levels", f"should be odd (got {self.levels}).")
        return self


class Pump(System[PumpSettings]):
    settings = PumpSettings
    baselines: ClassVar = ("idle",)
    file_roles: ClassVar = ("curve",)
    algorithm_key = "agent.algorithm"

    def schemas(self, settings):
        prices = Schema((Column("price"),))
        return {"train": prices, "history": prices}

    def objective(self, settings):
        return Objective(metric="profit")

    def metrics(self, settings):
        return ("profit", "power_cost")

    def display(self, settings):
        return Display(columns=(Quantity(name="profit", label="Profit"),))

    def applies(self, key, settings):
        return not key.startswith("agent.fast.") or settings.agent.algorithm == "fast"

    def planned_steps(self, settings):
        return settings.agent.steps

    def check(self, settings, data):
        if max(settings.hours, default=0) >= len(data.train[0]):
            raise SettingError("hours", "looks past the end of the data.")
        if "history" in data.series:
            logging.getLogger(__name__).warning("The pump has no use for history.")

    def run(self, job):
        time.sleep(job.settings.pause_s)
        if job.settings.api_key:
            print(f"The key {job.settings.api_key} has {len(job.settings.api_key)} letters.")
        if job.settings.needs_variable and not os.environ.get(job.settings.needs_variable):
            raise RuntimeError(f"{job.settings.needs_variable} did not reach the worker")
        return Outcome({s.name: self.evaluate(job.settings, b"", s, job.data) for _, s in job.data.scored()})

    def evaluate(self, settings, policy, series, data):
        paid = series["price"][series["price"] < settings.threshold]
        return Evaluation({"profit": float((60 - paid).sum()), "power_cost": float(paid.sum())})

    def baseline(self, name, settings, series, data):
        return Evaluation({"profit": 0.0, "power_cost": 0.0})
