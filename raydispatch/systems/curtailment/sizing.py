"""Drawing scenarios from a forecast, sizing every zone on them, and scoring the sizes."""

import time
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import pdist, squareform

from raydispatch.systems.contract import Evaluation
from raydispatch.systems.curtailment.display import TOLERATED_BIAS
from raydispatch.systems.curtailment.economics import Energy, Sizes, ratio, statement
from raydispatch.systems.curtailment.forecast import CurtailmentForecaster, score_forecast
from raydispatch.systems.curtailment.hours import Hours
from raydispatch.systems.curtailment.milp import solve_milp
from raydispatch.systems.curtailment.search import search_sizes
from raydispatch.systems.curtailment.settings import Scenarios, Settings
from raydispatch.systems.curtailment.year_ahead import PastYears
from raydispatch.systems.curtailment.zone import Operation, Zone


@dataclass(frozen=True)
class ScenarioSet:
    mw: np.ndarray
    """Curtailment by scenario, zone and hour."""
    probabilities: np.ndarray
    clipped_mwh: float = 0.0
    """The expected energy that was added by raising negative draws to zero."""

    @classmethod
    def certain(cls, mw: np.ndarray) -> "ScenarioSet":
        return cls(mw[None], np.ones(1))

    @property
    def expected_mw(self) -> np.ndarray:
        return np.tensordot(self.probabilities, self.mw, axes=1)


def make_scenarios(settings: Scenarios, forecast: np.ndarray, actual: np.ndarray, seed: int) -> ScenarioSet:
    """`forecast` and `actual` are MW by zone, hour and source."""
    if settings.errors == "none":
        return ScenarioSet.certain(forecast.sum(axis=-1))
    rng, errors = np.random.default_rng(seed), actual - forecast
    mean, deviation = errors.mean(axis=1, keepdims=True), errors.std(axis=1, keepdims=True)
    similar = _similar_days(forecast, settings.similar_days) if settings.errors == "days" else None
    draws, clipped = np.empty((settings.draws, *forecast.shape[:2])), np.empty(settings.draws)
    for draw in range(settings.draws):
        if similar is None:
            mw = forecast + rng.normal(mean, deviation, forecast.shape)
        else:
            days = similar[np.arange(len(similar)), rng.integers(similar.shape[1], size=len(similar))]
            mw = forecast + errors[:, (24 * days[:, None] + np.arange(24)).ravel()[: forecast.shape[1]]]
        draws[draw], clipped[draw] = mw.clip(min=0).sum(axis=-1), -mw.clip(max=0).sum()
    kept, probabilities = reduce_backward(draws.reshape(settings.draws, -1), settings.count)
    return ScenarioSet(draws[kept], probabilities, float(probabilities @ clipped[kept]))


def scenarios_of_years(years: np.ndarray, count: int) -> ScenarioSet:
    """At most `count` of these equally likely years, which are MW by year, zone, hour and source."""
    mw = years.sum(axis=-1)
    kept, probabilities = reduce_backward(mw.reshape(len(mw), -1), min(count, len(mw)))
    return ScenarioSet(mw[kept], probabilities)


def _similar_days(forecast: np.ndarray, count: int) -> np.ndarray:
    """For each day, the whole days whose forecast energy is nearest to its own."""
    hourly = forecast.sum(axis=(0, 2))
    daily = np.add.reduceat(hourly, np.arange(0, len(hourly), 24))
    whole = daily[: len(hourly) // 24]
    return np.array([np.argsort(abs(whole - energy), kind="stable")[:count].copy() for energy in daily])


def reduce_backward(draws: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The rows that fast backward reduction keeps of equally likely draws, and their probabilities.

    Each step drops the draw whose loss adds least to the distance from all draws, dropped ones too, to their
    nearest kept one (the Kantorovich distance). The nearest kept draw inherits a dropped one's probability.
    """
    total = len(draws)
    everyone, kept = np.arange(total), np.ones(total, bool)
    distance = squareform(pdist(draws))
    ranked = np.argsort(distance - np.eye(total), axis=1, kind="stable")  # Each is its own nearest.
    for _ in range(total - count):
        first, second = ranked[:, 0], ranked[:, 1]
        added = np.bincount(first, distance[everyone, second] - distance[everyone, first], total)
        dropped = np.where(kept, added, np.inf).argmin()
        kept[dropped] = False
        ranked = ranked[ranked != dropped].reshape(total, -1)
    return everyone[kept], np.bincount(ranked[:, 0], minlength=total)[kept] / total


@dataclass(frozen=True)
class SizingProblem:
    settings: Settings
    hours: Hours
    scenarios: ScenarioSet

    @classmethod
    def certain(cls, settings: Settings, hours: Hours) -> "SizingProblem":
        return cls(settings, hours, ScenarioSet.certain(hours.total_mw))

    def solve(self, seconds: float) -> tuple[dict[str, Sizes], Evaluation]:
        """The best sizes of each zone, and their score with the solver's bound and gap."""
        deadline = time.monotonic() + seconds
        zones, method = self._zones(), self.settings.solver.method
        sizes, bound = {}, 0.0
        for done, zone in enumerate(zones):  # Zones share nothing, so each is a problem of its own.
            is_hard = zone.limits[1].battery_mwh > 0 or zone.min_load > 0
            searches = method == "search" or (method == "auto" and is_hard)
            share = max(deadline - time.monotonic(), 0.0) / (len(zones) - done)
            solution = (search_sizes if searches else solve_milp)(zone, share)
            sizes[zone.name] = solution.sizes
            bound += float(solution.bound)
        score = self.score(sizes)
        metric, sign = ("profit", 1) if self.settings.objective == "profit" else ("annual_cost", -1)
        reached = sign * score.metrics[metric]
        gap = round(max(bound - reached, 0.0) / max(abs(reached), 1.0), 9)
        proof = {"bound": sign * bound, "gap": gap, "unproven": float(gap > 1.01 * self.settings.solver.gap)}
        return sizes, Evaluation({**score.metrics, **proof}, score.steps)

    def score(self, sizes: Mapping[str, Sizes]) -> Evaluation:
        """The expected year of these sizes, at their best operation in each scenario."""
        probabilities = self.scenarios.probabilities
        by_zone, discharged_mwh = [], 0.0
        for zone in self._zones():
            operation = zone.operate(sizes[zone.name])
            by_zone.append(probabilities @ np.array(operation))
            discharged_mwh += zone.annual(operation.discharge_mw * (zone.curtailed_mw > 0))
        expected = Operation(*np.stack(by_zone, axis=1))
        used = (expected.electrolysis_mw, expected.charge_mw, expected.unused_mw)
        energy = Energy(*(float(mw.sum()) / self.hours.years for mw in used))
        built = np.array([sizes[name] for name in self.hours.zones])
        electrolyser_mw, battery_mwh = np.repeat(built.T[:, :, None], len(self.hours.time), axis=2)
        columns = {
            "curtailed_mw": self.scenarios.expected_mw,
            **expected._asdict(),
            "zone_electrolyser_mw": electrolyser_mw,
            "zone_battery_mwh": battery_mwh,
        }
        metrics = statement(self.settings, Sizes(*built.sum(axis=0).tolist()), energy)
        metrics["discharged_while_curtailed_mwh"] = discharged_mwh
        metrics["part_year"] = float(self.hours.years < 1)
        return Evaluation(metrics, self.hours.steps(columns))

    def _zones(self) -> list[Zone]:
        weights = self.scenarios.probabilities / self.hours.years
        return [
            Zone(self.settings, name, np.ascontiguousarray(self.scenarios.mw[:, place]), weights)
            for place, name in enumerate(self.hours.zones)
        ]


def size_for_year(
    settings: Settings, hours: Hours, forecaster: CurtailmentForecaster | None, seed: int
) -> tuple[dict[str, Sizes], Evaluation]:
    """With scenarios, the score is their expectation, beside the forecast alone and the actual year."""
    seconds, as_it_is = settings.solver.time_limit_s, SizingProblem.certain(settings, hours)
    if forecaster is None:
        return as_it_is.solve(seconds)

    forecast = forecaster.of_each_hour(hours)
    errors = score_forecast(settings.forecast, forecast, hours)
    if settings.scenarios.errors == "years":
        years = PastYears(**forecaster.arrays).repeated(hours, settings.forecast.growth)
        scenarios = scenarios_of_years(years, settings.scenarios.count)
    else:
        scenarios = make_scenarios(settings.scenarios, forecast, hours.mw, seed)
    sizes, expected = SizingProblem(settings, hours, scenarios).solve(seconds)
    alone = expected
    if settings.scenarios.errors != "none":
        on_forecast = SizingProblem(settings, hours, ScenarioSet.certain(forecast.sum(axis=-1)))
        _, alone = on_forecast.solve(seconds / 5)
    actual = as_it_is.score(sizes)

    bias = ratio(expected.metrics["curtailed_mwh"], actual.metrics["curtailed_mwh"]) - 1
    compared = ("annual_cost", "profit", "utilisation")
    metrics = {
        **expected.metrics,
        **errors.metrics,
        **{f"forecast_{name}": alone.metrics[name] for name in (*compared, *Sizes._fields, "gap")},
        **{f"actual_{name}": actual.metrics[name] for name in compared},
        "scenario_bias": bias,
        "biased_scenarios": float(abs(bias) > TOLERATED_BIAS),
        "clipped_mwh": scenarios.clipped_mwh / hours.years,
        "invented_mwh": float(scenarios.expected_mw[hours.total_mw == 0].sum()) / hours.years,
    }
    return sizes, Evaluation(metrics, {**(errors.steps or {}), **(expected.steps or {})})
