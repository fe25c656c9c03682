"""The power-to-gas plant as a system of the engine."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

from gymnasium.spaces import Box, Discrete, Space

from raydispatch.agents.settings import Agent
from raydispatch.core.display import Bimodality, Display, Objective, Panel, Quantity, Timeline
from raydispatch.core.settings import build, dotted
from raydispatch.series.model import Schema, Series
from raydispatch.systems.agent_system import AgentSystem
from raydispatch.systems.contract import Data, Evaluation, Job, Outcome
from raydispatch.systems.finance import check_covers_a_year, covers_a_year
from raydispatch.systems.p2g import baselines as planning
from raydispatch.systems.p2g import economics
from raydispatch.systems.p2g.appraisal import APPRAISAL, NEEDS_A_YEAR
from raydispatch.systems.p2g.checks import check_forecasts, check_units, peak_mw, without_effect
from raydispatch.systems.p2g.custom import check_features, check_reward_term, custom_features
from raydispatch.systems.p2g.settings import Observation, Settings, given_leads


def _panel(label: str, **columns: str) -> Panel:
    return Panel(
        label=label, columns=tuple(Quantity(name=name, label=text) for name, text in columns.items())
    )


_COLUMNS = {
    "profit": "profit",
    "turbine_starts": "turbine starts",
    "turbine_hours": "turbine hours",
    "p2g_hours": "P2G hours",
    "battery_charge_hours": "charge hours",
    "battery_discharge_hours": "discharge hours",
}

METRICS = (
    *("profit", "revenue", "battery_cost", "turbine_cost", "p2g_cost"),
    *list(_COLUMNS)[1:],
    *economics.CAPITAL_METRICS,
    "hours",
)
_GAINS = ("profit", "revenue", "net_profit", "net_gain", "cash_flow", "net_present_value")
_COSTS = (*(name for name in METRICS if name.endswith("_cost")), "investment", "payback_years", "spilled_mwh")


def _quantities(*names: str) -> tuple[Quantity, ...]:
    return tuple(Quantity(name=name, label=_COLUMNS.get(name, name.replace("_", " "))) for name in names)


DISPLAY = Display(
    columns=_quantities(*_COLUMNS),
    figures=(
        Timeline(
            title="Dispatch, stores and reward",
            panels=(
                _panel("Price per MWh", price="price"),
                _panel(
                    "Power (MW)", wind_mw="wind", turbine_mw="turbine", battery_mw="battery", p2g_mw="P2G"
                ).model_copy(update={"negated": ("p2g_mw",)}),
                _panel("Battery charge", battery_soc="battery charge"),
                _panel("Gas (lb)", gas_lb="gas"),
                _panel("Per hour", profit="profit", reward="shaped reward"),
            ),
        ),
    ),
    floor="wind-only",
    ceiling="optimum",
    activity=("turbine_hours", "p2g_hours", "battery_charge_hours"),
    camp=Bimodality(metric="turbine_hours", meaning="use gas"),
    maximised=_GAINS,
    minimised=_COSTS,
)
_PRICED_DISPLAY = DISPLAY.model_copy(update={"columns": _quantities(*_COLUMNS, "capital_cost", "net_profit")})
_NET_COLUMNS = ("net_profit", "profit", "capital_cost", *economics.LIFETIME_METRICS, *list(_COLUMNS)[1:])
# The optimum itself may not earn its capital, so a share of its gain would mean nothing.
_NET_DISPLAY = DISPLAY.model_copy(
    update={"columns": _quantities(*_NET_COLUMNS), "ceiling": None, "appraisal": APPRAISAL}
)

_TOLD_KEYS = ("forecasts", "forecast_noise", "price_delay_hours")
"""These change how good an observation is, but not what its columns stand for."""


class P2G(AgentSystem[Settings]):
    settings = Settings
    baselines = planning.NAMES
    trained_baselines: ClassVar = {"cem": {"agent.algorithm": "cem"}}
    algorithm_key = "agent.algorithm"
    code_keys = ("agent.algorithm", "agent.callbacks", "shaping.custom.function", "observation.custom")
    policy_keys = (
        "actions.",
        *(f"observation.{name}" for name in Observation.model_fields if name not in _TOLD_KEYS),
    )

    def agent(self, settings: Settings) -> Agent | None:
        return settings.agent if settings.controller == "agent" else None

    def schemas(self, settings: Settings) -> Mapping[str, Schema]:
        return {"train": settings.observation.schema_of_data()}

    def objective(self, settings: Settings) -> Objective:
        return Objective(metric=settings.economics.objective)

    def metrics(self, settings: Settings) -> Sequence[str]:
        return METRICS if settings.plant.grid_limit_mw is None else (*METRICS, "spilled_mwh")

    def display(self, settings: Settings) -> Display:
        if settings.economics.objective == "net_profit":
            return _NET_DISPLAY
        return DISPLAY if economics.missing_prices(settings) else _PRICED_DISPLAY

    def check(self, settings: Settings, data: Data) -> None:
        for _, series in data.scored():
            self.check_test(settings, series, data)
            if settings.shaping.custom.function:
                width = self.spaces(settings, data)[0]
                check_reward_term(settings.shaping.custom, series, width, settings.actions.continuous)
        self.check_agent(settings, data)

    def spaces(self, settings: Settings, data: Data) -> tuple[int, Space]:
        observation, actions = settings.observation, settings.actions
        width = observation.width + len(custom_features(observation, data.train[0]))
        return width, Box(-1.0, 1.0, (3,)) if actions.continuous else Discrete(actions.count())

    def without_effect(self, settings: Settings, data: Data) -> Mapping[str, str]:
        return {**super().without_effect(settings, data), **without_effect(settings, data.train)}

    def problem(self, settings: Settings) -> Mapping[str, Any]:
        return {key: value for key, value in dotted(settings).items() if key.startswith(planning.WHOLE_PLANT)}

    def baseline_inputs(self, name: str, settings: Settings) -> Mapping[str, Any]:
        return planning.inputs(name, settings)

    def check_test(self, settings: Settings, series: Series, data: Data) -> None:
        check_units(settings.plant, series, data.train)
        check_forecasts(settings, series, data.train)
        check_features(settings.observation, series)
        if settings.economics.objective == "net_profit":
            economics.check_priced(settings)
            if not (settings.economics.stands_for_a_year or covers_a_year(series)):
                logging.getLogger(__name__).warning(
                    "%s is shorter than a year, so it gives no yearly or lifetime figure. %s",
                    series.name,
                    NEEDS_A_YEAR,
                )

    def check_metric(self, metric: str, settings: Settings, data: Data) -> None:
        if metric in economics.CAPITAL_METRICS:
            economics.check_priced(settings)
        if metric in economics.LIFETIME_METRICS and not settings.economics.stands_for_a_year:
            for series in data.validate or data.train:
                check_covers_a_year(series)

    def foresight(self, settings: Settings, baseline: str | None = None) -> str:
        controller, told = baseline or settings.controller, settings.observation
        if controller == "foresight":
            return "all prices and wind ahead, which no real plant does. Use another controller."
        sees_forecasts = controller == "mpc" or (controller == "agent" and told.forecast_hours)
        if sees_forecasts and told.forecasts == "perfect":
            return (
                "the true prices ahead, which no real plant does. For what a plant could earn, set "
                "observation.forecasts=fitted or given."
            )
        return ""

    def warm_up(self) -> None:
        from raydispatch.systems.p2g.generate import spike_day

        brief = build(Settings, {"agent.steps": 1})
        self.run(Job(brief, Data({"train": (spike_day(),)}), seed=0))

    def run(self, job: Job[Settings]) -> Outcome:
        if job.settings.controller != "agent":
            return Outcome(
                {s.name: self.evaluate(job.settings, b"", s, job.data) for _, s in job.data.scored()}
            )

        from raydispatch.systems.p2g.learning import learn

        return learn(job, self.starting_policy(job.settings, job.data))

    def evaluate(self, settings: Settings, policy: bytes, series: Series, data: Data) -> Evaluation:
        from raydispatch.systems.p2g.replay import replay

        settings = settings.with_peak(peak_mw(data.train))
        if settings.controller == "foresight":
            requests = planning.foresight(settings, series, data.period)
            return replay(settings.unshaped(), series, requests, period=data.period)
        if settings.controller != "agent":
            return self.baseline(settings.controller, settings, series, data)

        from raydispatch.systems.p2g.learning import evaluate
        from raydispatch.systems.p2g.policies import opened

        return evaluate(opened(settings, policy), series, data)

    def baseline(self, name: str, settings: Settings, series: Series, data: Data) -> Evaluation:
        from raydispatch.systems.p2g.replay import replay

        settings = settings.with_peak(peak_mw(data.train))
        schedule = planning.plan(name, settings, series, _with_forecasts_of(series, data.train), data.period)
        # A baseline serves every variant with this plant, so no variant's shaping is in its reward.
        played = replay(planning.equipped(name, settings), series, schedule.requests, period=data.period)
        bound = {} if schedule.bound is None else {"bound": schedule.bound}
        return replace(played, metrics={**played.metrics, **bound})

    def export(self, settings: Settings, policy: bytes) -> bytes:
        from raydispatch.systems.p2g.export import to_onnx
        from raydispatch.systems.p2g.policies import opened

        return to_onnx(opened(settings, policy))

    def controller(self, settings: Settings, policy: bytes) -> Any:
        from raydispatch.systems.p2g.controller import PlantController
        from raydispatch.systems.p2g.policies import opened

        return PlantController(opened(settings, policy))


def _with_forecasts_of(series: Series, train: Sequence[Series]) -> Sequence[Series]:
    """Leaves out of the training data the published forecasts that `mpc` wouldn't have on this series."""
    lacking = {f"price_forecast_{lead}h" for lead in given_leads(*train) if lead not in given_leads(series)}
    if not lacking:
        return train
    return [replace(s, columns={n: c for n, c in s.columns.items() if n not in lacking}) for s in train]
