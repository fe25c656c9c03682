"""The curtailment system: a run either forecasts curtailment, or sizes a plant that uses it."""

import json
from collections.abc import Mapping, Sequence
from math import nan

from raydispatch.core.display import Display, Objective
from raydispatch.core.errors import InputError
from raydispatch.series.model import Schema, Series
from raydispatch.systems.contract import Data, Evaluation, Job, Outcome, System
from raydispatch.systems.curtailment import checks, display
from raydispatch.systems.curtailment.economics import Sizes, Worth
from raydispatch.systems.curtailment.forecast import CurtailmentForecaster, score_forecast
from raydispatch.systems.curtailment.hours import SCHEMA, Hours
from raydispatch.systems.curtailment.settings import Settings

SIZES_FORMAT = 1


class Curtailment(System[Settings]):
    """A sizing run's policy is its sizes, as JSON. A forecasting run's is its network's weights."""

    settings = Settings

    def schemas(self, settings: Settings) -> Mapping[str, Schema]:
        return {"train": SCHEMA, "history": SCHEMA}

    def objective(self, settings: Settings) -> Objective:
        if settings.task == "forecast":
            return Objective(metric="rmse_mw", maximise=False)
        if settings.objective == "profit":
            return Objective(metric="profit")
        return Objective(metric="annual_cost", maximise=False)

    def metrics(self, settings: Settings) -> Sequence[str]:
        return display.metrics(settings)

    def display(self, settings: Settings) -> Display:
        return display.display(settings)

    def check(self, settings: Settings, data: Data) -> None:
        checks.check(settings, data)

    def check_test(self, settings: Settings, series: Series, data: Data) -> None:
        checks.check_scored(settings, series, data)

    def foresight(self, settings: Settings, baseline: str | None = None) -> str:
        if settings.task == "forecast":
            return ""
        if _battery_must_choose(settings):
            return (
                "the curtailment ahead when it chooses the hours in which to charge, as no real battery does."
            )
        if not settings.forecasts:
            return "all of data.train when it picks the sizes, as no buyer does. Go by a year in data.test."
        return ""

    def run(self, job: Job[Settings]) -> Outcome:
        settings, data = job.settings, job.data
        history = checks.history_of(data)
        forecaster = (
            CurtailmentForecaster.fit(settings.forecast, history, job.seed) if settings.forecasts else None
        )
        if forecaster and settings.task == "forecast":
            policy = forecaster.to_bytes()
            return Outcome(
                {s.name: self.evaluate(settings, policy, s, data) for _, s in data.scored()}, policy
            )

        from raydispatch.systems.curtailment.sizing import size_for_year

        sizes, score = size_for_year(settings, Hours.of(data.train[0]), forecaster, job.seed)
        zones = {zone: built._asdict() for zone, built in sizes.items()}
        policy = json.dumps({"format": SIZES_FORMAT, "zones": zones}, indent=2).encode()
        scores = {series.name: self.evaluate(settings, policy, series, data) for series in data.validate}
        return Outcome({data.train[0].name: self._complete(score, settings, data)} | scores, policy)

    def evaluate(self, settings: Settings, policy: bytes, series: Series, data: Data) -> Evaluation:
        """A forecaster's errors on `series`, or the sizes' year on it as it is."""
        hours = Hours.of(series)
        if settings.task == "forecast":
            checks.check_forecastable(settings, series, data)
            mw = CurtailmentForecaster.stored(settings.forecast, policy).of_each_hour(hours)
            return self._complete(score_forecast(settings.forecast, mw, hours), settings, data)

        from raydispatch.systems.curtailment.sizing import SizingProblem

        stored = json.loads(policy)
        if stored["format"] != SIZES_FORMAT:
            raise InputError("These sizes were stored by a newer raydispatch. Upgrade to read them.")
        sizes = {zone: Sizes(**built) for zone, built in stored["zones"].items()}
        return self._complete(SizingProblem.certain(settings, hours).score(sizes), settings, data)

    def export(self, settings: Settings, policy: bytes) -> bytes:
        return policy or super().export(settings, policy)

    def _complete(self, score: Evaluation, settings: Settings, data: Data) -> Evaluation:
        metrics = dict.fromkeys(self.metrics(settings), nan) | dict(score.metrics)
        metrics["generated_history"] = float(checks.learns_from_generated(settings, data))
        return Evaluation(metrics, score.steps)


def _battery_must_choose(settings: Settings) -> bool:
    """Otherwise its best operation is to take all that the electrolyser leaves, which needs no forecast."""
    battery, worth = settings.battery, Worth.of(settings)
    may_sell_instead = battery.discharge_while_curtailed and not battery.simultaneous
    outbids = settings.equipment == "hybrid" and worth.charged_mwh > worth.electrolysed_mwh > 0
    return settings.equipment != "electrolyser" and (may_sell_instead or outbids)
