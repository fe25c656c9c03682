"""The microgrid, as the engine sees it."""

import json
import logging
from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Any

import numpy as np
from gymnasium.spaces import Space

from raydispatch.agents.settings import Agent
from raydispatch.core.declarations import applies, restore
from raydispatch.core.display import Display, Objective
from raydispatch.core.errors import InputError, SettingError
from raydispatch.core.settings import dotted
from raydispatch.series.model import Schema, Series
from raydispatch.systems.agent_system import AgentSystem
from raydispatch.systems.contract import Data, Evaluation, Job, Outcome
from raydispatch.systems.finance import check_currency
from raydispatch.systems.microgrid.columns import HOURLY
from raydispatch.systems.microgrid.curves import FILE_ROLES, Curves
from raydispatch.systems.microgrid.equipment import STANDARD_C
from raydispatch.systems.microgrid.figures import DISPLAY, METRICS
from raydispatch.systems.microgrid.settings import Settings

_log = logging.getLogger(__name__)


def _check_euros_per_mwh(series: Series) -> None:
    check_currency(series, "buy_price", "plant.exchange_rate", "Set this to its units to a euro.")
    if 0 < max(np.median(abs(series[name])) for name in ("buy_price", "gas_price")) < 1:
        raise SettingError(
            "plant.exchange_rate",
            f"the prices in {series.name} look like those of a kWh. Give them for a MWh, or if they are so, "
            "set this to their currency's units to a euro.",
        )


def _planner(seed: int) -> bytes:
    """A planner's policy is no more than its seed."""
    return json.dumps({"format": 1, "seed": seed}).encode()


class Microgrid(AgentSystem[Settings]):
    settings = Settings
    baselines = ("rule", "daily-optimum", "optimum")
    file_roles = tuple(FILE_ROLES)
    algorithm_key = "controller"
    code_keys = ("controller", "agent.callbacks")
    policy_keys = ("actions.", "observation.forecast_hours")

    def agent(self, settings: Settings) -> Agent | None:
        return settings.learner() if settings.learns else None

    def spaces(self, settings: Settings, data: Data) -> tuple[int, Space]:
        return len(settings.observed()), settings.actions.space(settings.may_shut_down)

    def schemas(self, settings: Settings) -> Mapping[str, Schema]:
        return {"train": HOURLY}

    def objective(self, settings: Settings) -> Objective:
        return Objective(metric="net_cost", maximise=False)

    def metrics(self, settings: Settings) -> Sequence[str]:
        return METRICS

    def display(self, settings: Settings) -> Display:
        return DISPLAY

    def check(self, settings: Settings, data: Data) -> None:
        self.check_agent(settings, data)
        self._check_turbine(settings, data)
        curves = Curves.of(settings.plant, data.files)
        for _, series in data.scored():
            self.check_test(settings, series, data)
            if "wind" in curves.fitted and (
                hours := curves.fitted["wind"].outside(curves.weather(series)).sum()
            ):
                _log.warning(
                    f"{series.name}: in {hours} of {len(series)} hours the weather is outside the wind "
                    "surrogate's measurements. The default curve carries on from their edge."
                )

    def _check_turbine(self, settings: Settings, data: Data) -> None:
        turbine = settings.plant.turbine
        least_kw = float(turbine.fuel_kw(np.array(turbine.minimum_kw), STANDARD_C))
        if turbine.keep_warm_fuel_kw > least_kw and "turbine_surrogate" not in data.files:
            _log.warning(
                f"Keeping warm takes {turbine.keep_warm_fuel_kw:g} kW of fuel, and generating takes only "
                f"{least_kw:.3g}. Is plant.turbine.keep_warm_fuel_kw right for this turbine?"
            )
        if source := self.starts_from(settings):
            earlier = restore(Settings, source.read(data)[0]).plant.turbine.start_cost
            if (earlier is None) != (turbine.start_cost is None):
                raise SettingError(
                    "agent.start_from.run",
                    f"{source.run} has other observations and actions. "
                    f"Set plant.turbine.start_cost={json.dumps(earlier)}.",
                )

    def check_test(self, settings: Settings, series: Series, data: Data) -> None:
        Curves.of(settings.plant, data.files).check(series)
        (low, high), peak_kw = settings.peak_demand_kw, series["power_demand_kw"].max()
        if peak_kw and not low <= peak_kw <= high:
            raise SettingError(
                "peak_demand_kw",
                f"the demand in {series.name} peaks at {peak_kw:,g}, which doesn't look like kW. "
                "Convert it, or widen this range.",
            )
        if settings.plant.exchange_rate is None:
            _check_euros_per_mwh(series)

    def foresight(self, settings: Settings, baseline: str | None = None) -> str:
        if not baseline and settings.controller == "optimum":
            return "all the hours ahead, which no real plant does. Use another controller."
        error = settings.forecast_error
        is_exact = settings.observation.forecasts == "perfect" and not (error.wind and error.price)
        if is_exact and settings.plans_on_forecasts(baseline or settings.controller):
            return (
                "the true wind, demand or prices ahead, which no real plant does. For what a plant could "
                "save, set observation.forecasts=fitted."
            )
        return ""

    def warm_up(self) -> None:
        import_module("raydispatch.systems.microgrid.planning")

    def problem(self, settings: Settings) -> Mapping[str, Any]:
        return self.baseline_inputs("rule", settings)

    def baseline_inputs(self, name: str, settings: Settings) -> Mapping[str, Any]:
        own = settings.model_copy(update={"controller": name})
        return {key: value for key, value in dotted(own).items() if key != "controller" and applies(own, key)}

    def baseline(self, name: str, settings: Settings, series: Series, data: Data) -> Evaluation:
        return self.evaluate(settings.model_copy(update={"controller": name}), _planner(0), series, data)

    def run(self, job: Job[Settings]) -> Outcome:
        if job.settings.learns:
            from raydispatch.systems.microgrid.learning import learn

            learned, env_steps = learn(job, self.starting_policy(job.settings, job.data))
            policy = learned.to_bytes()
        else:
            policy, env_steps = _planner(job.seed), 0
        scores = {s.name: self.evaluate(job.settings, policy, s, job.data) for _, s in job.data.scored()}
        return Outcome(scores, policy, env_steps)

    def evaluate(self, settings: Settings, policy: bytes, series: Series, data: Data) -> Evaluation:
        from raydispatch.systems.microgrid.site import Site

        site = Site.of(Curves.of(settings.plant, data.files), series, data.period)
        if settings.learns:
            from raydispatch.agents.trainers import open_policy
            from raydispatch.systems.microgrid.learning import play

            return site.evaluate(play(settings, open_policy(policy), site, data.train))
        from raydispatch.systems.microgrid.planning import plan

        return site.evaluate(
            plan(settings.controller, settings, site, data.train, json.loads(policy)["seed"])
        )

    def export(self, settings: Settings, policy: bytes) -> bytes:
        if not settings.learns:
            raise InputError(
                f"This run's controller, {settings.controller}, learns no policy. "
                "Its schedule is in the table `steps`: read it with `raydispatch query`."
            )
        from raydispatch.agents.trainers import open_policy
        from raydispatch.systems.microgrid.learning import policy_to_onnx

        return policy_to_onnx(settings, open_policy(policy))
