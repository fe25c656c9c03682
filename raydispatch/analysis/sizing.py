"""Whether a study's plants pay: what each earns in an average year, and what each piece of equipment adds."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from raydispatch.analysis.comparison import Comparison, DataSet, Row
from raydispatch.analysis.groups import Group, Record
from raydispatch.core.display import Device, Equipment
from raydispatch.core.statistics import Estimate

HOURS_PER_YEAR = 8760


@dataclass(eq=False)
class Design:
    """A variant, seen as a plant to build."""

    group: Group
    settings: Record
    rows: dict[DataSet, Row]

    def total(self, metric: str, data_sets: Sequence[DataSet]) -> float:
        return sum(self.rows[data].mean(metric).value for data in data_sets)

    def yearly(self, metric: str, data_sets: Sequence[DataSet]) -> float:
        return HOURS_PER_YEAR * self.total(metric, data_sets) / self.total("hours", data_sets)

    def fixed(self, metric: str) -> float:
        """Reads a metric that is zero on all data or on none, or the same on all."""
        return next(iter(self.rows.values())).mean(metric).value

    def has(self, device: Device) -> bool:
        is_free = not any(self.settings[price.name] for price in device.prices)
        return (
            all(self.settings[size.name] for size in device.sizes) if is_free else self.fixed(device.cost) > 0
        )

    def sizes(self, device: Device) -> list[float]:
        return [self.settings[size.name] if self.has(device) else 0.0 for size in device.sizes]

    def gain_by_year(self, data: DataSet) -> Estimate:
        """The net gain on one series, over its seeds, as if the series were a year long."""
        gain, years = self.rows[data].mean("net_gain"), self.rows[data].mean("hours").value / HOURS_PER_YEAR
        return replace(gain, value=gain.value / years, error=gain.error / years)


class Addition(NamedTuple):
    """What some equipment adds to a plant that is the same without it, in an average year."""

    equipment: Equipment
    design: Design
    adds: float
    costs: dict[Device, float]

    @property
    def cost(self) -> float:
        return sum(self.costs.values())

    def break_even(self, device: Device) -> float:
        """The share of its price at which a device makes the equipment break even, the others at theirs."""
        own = self.costs[device]
        return (self.adds - (self.cost - own)) / own if own else math.nan


class Sizing:
    """It has no designs unless the system appraises its plant, and some variant has a score on all data."""

    def __init__(self, study: Comparison) -> None:
        self.study, self.appraisal = study, study.manifest.display.appraisal
        self.equipment = self.appraisal.equipment if self.appraisal else ()
        self.devices = [device for each in self.equipment for device in each.devices]
        self.data_sets = [data for data in study.rows if not data.is_whole]
        tests = [data for data in self.data_sets if data.split == "test"]
        # One fold's training data may be another's test data, and then it must choose nothing.
        unseen = {data.name for data in tests}
        self.choosing = [
            d for d in self.data_sets if d.split == study.choosing_split and d.name not in unseen
        ]
        self.judging = tests or self.choosing

    @cached_property
    def lacks_figures(self) -> bool:
        """Whether the system gave no lifetime figure on some of the data that chooses or judges."""
        rows = (row for data in (*self.choosing, *self.judging) for row in self.study.contenders(data))
        return bool(self.appraisal) and not all(row.sample("net_present_value") for row in rows)

    @cached_property
    def designs(self) -> list[Design]:
        study = self.study
        groups = [g for g in study.groups if g.stage in ("ablation", "train") and g.runs]
        if not (self.appraisal and groups and self.choosing) or self.lacks_figures:
            return []
        settings = {run.run_id: dict(run.settings) for run in study.results.runs()}
        rows = {(row.group, data): row for data in self.data_sets for row in study.contenders(data)}
        return [
            Design(g, settings[g.runs[0]["run_id"]], {d: rows[g, d] for d in self.data_sets})
            for g in groups
            if all((g, data) in rows for data in self.data_sets) and g.runs[0]["run_id"] in settings
        ]

    @cached_property
    def rivals(self) -> list[Design]:
        """The designs that were sized under other settings than they are run with."""
        return [each for each in self.designs if each.group.variant in self.study.manifest.searched_with]

    @cached_property
    def chosen(self) -> Design | None:
        """The best on the data that chooses, which is never test data."""
        own = (design for design in self.designs if design not in self.rivals)
        return max(own, key=lambda design: design.yearly("net_gain", self.choosing), default=None)

    @property
    def compares_sizes(self) -> bool:
        return len({tuple(tuple(each.sizes(d)) for d in self.devices) for each in self.designs}) > 1

    @property
    def was_searched(self) -> bool:
        """Whether the search is for sizes, so that the variants are there to take its winner apart."""
        return any(size.name in self.study.manifest.space for device in self.devices for size in device.sizes)

    def payback_years(self, design: Design) -> float:
        """Comes from the average year, since a mean of paybacks would leave out the years that give none."""
        investment, cash = design.fixed("investment"), design.yearly("cash_flow", self.judging)
        return investment / cash if investment and cash > 0 else math.nan

    def net_present_value(self, design: Design) -> float:
        """Each series gives one as if all years were like it, so they are weighed by their hours."""
        weighed = (design.total("net_present_value", [d]) * design.total("hours", [d]) for d in self.judging)
        return sum(weighed) / design.total("hours", self.judging)

    def promise(self, rival: Design) -> float:
        """Returns the yearly net gain that a rival's own search expected of it, on the data that chose it."""
        winner = next((w for w in self.study.results.winners() if w.search == rival.group.variant), None)
        if winner is None:
            return math.nan
        stage = "confirm" if self.study.runs["confirm"] else "search"
        finals = [
            final
            for run in self.study.runs[stage]
            if (run["search"], run["trial"]) == (winner.search, winner.trial)
            for final in run["final episodes"] or ()
            if final["split"] == winner.split
        ]
        hours = sum(final["hours"] for final in finals)
        return HOURS_PER_YEAR * sum(final["net_gain"] for final in finals) / hours if hours else math.nan

    @cached_property
    def additions(self) -> list[Addition]:
        """For each kind of equipment: the chosen design's own, or else the best that a variant adds to it."""
        return [found for each in self.equipment if self.chosen and (found := self._addition(each))]

    def _addition(self, equipment: Equipment) -> Addition | None:
        assert self.chosen
        chosen, devices = self.chosen, equipment.devices

        def has(design: Design) -> bool:
            return any(map(design.has, devices))

        def gain(design: Design | None) -> float:
            metrics = ("net_gain", "capital_cost")
            return sum(design.yearly(metric, self.judging) for metric in metrics) if design else 0.0

        alike = [each for each in self.designs if self._rest(each, devices) == self._rest(chosen, devices)]
        candidates = [chosen] if has(chosen) else filter(has, alike)
        with_it = max(candidates, key=lambda d: d.yearly("net_gain", self.choosing), default=None)
        without = next((design for design in alike if not has(design)), None)
        is_all = not any(chosen.has(device) for device in self.devices if device not in devices)
        if with_it is None or (without is None and not is_all):
            return None
        costs = {device: with_it.yearly(device.cost, self.judging) for device in devices}
        return Addition(equipment, with_it, gain(with_it) - gain(without), costs)

    def _rest(self, design: Design, devices: Sequence[Device]) -> dict[str, Any]:
        """Every setting but these devices' sizes. The size of a device that isn't built tells nothing."""
        blank = (device for device in self.devices if device in devices or not design.has(device))
        return design.settings | {size.name: None for device in blank for size in device.sizes}

    def records(self) -> Iterator[Record]:
        """Yields a row for each price of each device in `additions`."""
        for addition in self.additions:
            design = addition.design
            for device in filter(design.has, addition.equipment.devices):
                for size, price in zip(device.sizes, device.prices, strict=True):
                    yield {
                        "equipment": addition.equipment.label,
                        "device": device.label,
                        "variant": design.group.label,
                        "size": design.settings[size.name],
                        "unit": size.unit,
                        "equipment_adds": addition.adds,
                        "equipment_capital_cost": addition.cost,
                        "device_capital_cost": addition.costs[device],
                        "setting": price.name,
                        "price": design.settings[price.name],
                        "break_even_price": addition.break_even(device) * design.settings[price.name],
                    }
