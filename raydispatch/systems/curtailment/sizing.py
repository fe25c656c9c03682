"""Sizing every zone on a set of scenarios, and scoring the sizes."""

import time
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from raydispatch.systems.contract import Evaluation
from raydispatch.systems.curtailment.display import TOLERATED_BIAS
from raydispatch.systems.curtailment.economics import Energy, Sizes, ratio, statement
from raydispatch.systems.curtailment.forecast import forecast_mw, score_forecast
from raydispatch.systems.curtailment.hours import Hours
from raydispatch.systems.curtailment.milp import solve_milp
from raydispatch.systems.curtailment.scenarios import ScenarioSet, make_scenarios
from raydispatch.systems.curtailment.search import search_sizes
from raydispatch.systems.curtailment.settings import Settings
from raydispatch.systems.curtailment.zone import Operation, Zone


@dataclass(frozen=True)
class Sizing:
    settings: Settings
    hours: Hours
    scenarios: ScenarioSet

    @classmethod
    def certain(cls, settings: Settings, hours: Hours) -> "Sizing":
        return cls(settings, hours, ScenarioSet.certain(hours.total_mw))

    def solve(self, seconds: float) -> tuple[dict[str, Sizes], Evaluation]:
        """The best sizes of each zone, and their score with the solver's bound and gap."""
        deadline = time.monotonic() + seconds
        zones, method = self._zones(), self.settings.solver.method
        sizes, bound = {}, 0.0
        for done, zone in enumerate(zones):  # Zones share nothing, so each is a problem of its own.
            searches = method == "search" or (method == "auto" and zone.limits[1].battery_mwh > 0)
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
        expected = Operation(
            *np.stack(
                [probabilities @ np.array(zone.operate(sizes[zone.name])) for zone in self._zones()], axis=1
            )
        )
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
        metrics["part_year"] = float(self.hours.years < 1)
        return Evaluation(metrics, self.hours.steps(columns))

    def _zones(self) -> list[Zone]:
        weights = self.scenarios.probabilities / self.hours.years
        return [
            Zone(self.settings, name, np.ascontiguousarray(self.scenarios.mw[:, place]), weights)
            for place, name in enumerate(self.hours.zones)
        ]


def size_for_year(
    settings: Settings, hours: Hours, weights: bytes, seed: int
) -> tuple[dict[str, Sizes], Evaluation]:
    """With scenarios, the score is their expectation, beside the forecast alone and the actual year."""
    seconds, as_it_is = settings.solver.time_limit_s, Sizing.certain(settings, hours)
    if not settings.forecasts:
        return as_it_is.solve(seconds)

    forecast = forecast_mw(settings.forecast, weights, hours)
    errors = score_forecast(settings.forecast, forecast, hours)
    scenarios = make_scenarios(settings.scenarios, forecast, hours.mw, seed)
    sizes, expected = Sizing(settings, hours, scenarios).solve(seconds)
    alone = expected
    if settings.scenarios.errors != "none":
        alone = Sizing(settings, hours, ScenarioSet.certain(forecast.sum(axis=-1))).solve(seconds / 5)[1]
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
