"""How a system's results are shown. It is data, stored with the results, so analysis knows no plant."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

SHARE_OF_GAIN = "share_of_gain"
"""(objective − floor) ÷ (optimum − floor), by the baselines that a `Display` names."""
SHARE_OF_OPTIMUM = "share_of_optimum"
WHOLE = "all"
"""Stands in a table's `fold` column for all the folds together."""


class _Declared(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)


class Objective(_Declared):
    """The metric that searches and comparisons use.

    Example:
        >>> Objective(metric="cost", maximise=False)
    """

    metric: str
    """One of the system's metrics."""
    maximise: bool = True
    """False if lower is better."""


class Quantity(_Declared):
    """A column of `episodes` or `steps`, as people read it.

    Example:
        >>> Quantity(name="gas_lb", label="Stored gas", unit="lb")
    """

    name: str
    """The column's name."""
    label: str
    """What headings and axes call it."""
    unit: str = ""


class Panel(_Declared):
    """Columns of `steps` that share an axis."""

    label: str
    columns: tuple[Quantity, ...]
    style: Literal["lines", "stacked"] = "lines"
    negated: tuple[str, ...] = ()
    """Columns drawn below zero, such as loads in a power balance."""


class Timeline(_Declared):
    """Panels over time, one above the other, for a typical run of each variant."""

    kind: Literal["timeline"] = "timeline"
    title: str
    panels: tuple[Panel, ...]
    daily_totals: bool = False
    """Bars of each day's sum, with the variants side by side, in place of every step."""


class Breakdown(_Declared):
    """Metrics stacked in one bar for each variant."""

    kind: Literal["breakdown"] = "breakdown"
    title: str
    parts: tuple[Quantity, ...]


class Sweep(_Declared):
    """A metric against each numeric setting of the grid, and as a heat map where the grid crosses two."""

    kind: Literal["sweep"] = "sweep"
    title: str
    metric: Quantity
    break_even: float | None = None
    """The level whose crossing is marked and reported."""


class Tornado(_Declared):
    """Change from the first variant, for variants that each move one numeric setting down or up."""

    kind: Literal["tornado"] = "tornado"
    title: str
    metric: Quantity


class Histogram(_Declared):
    """How each of these columns of `steps` is distributed, beside a fitted normal curve."""

    kind: Literal["histogram"] = "histogram"
    title: str
    columns: tuple[Quantity, ...]


Figure = Annotated[Timeline | Breakdown | Sweep | Tornado | Histogram, Field(discriminator="kind")]


class Bimodality(_Declared):
    """A metric that shows bimodal seeds: it is zero for those that never learned some behaviour."""

    metric: str
    meaning: str
    """What a seed above zero does, to follow '3 of 5 seeds': 'use gas'."""


class Notice(_Declared):
    """Something to tell the user wherever a final episode has this metric above zero."""

    metric: str
    text: str


class Device(_Declared):
    """Something that can be bought in any size."""

    label: str
    cost: str
    """The metric that is its share of `capital_cost`."""
    sizes: tuple[Quantity, ...]
    """The settings that give its size."""
    prices: tuple[Quantity, ...]
    """For each of those, the setting that gives the investment in a unit of it."""


class Equipment(_Declared):
    """Devices that earn only together."""

    label: str
    devices: tuple[Device, ...]


class Appraisal(_Declared):
    """Asks for findings and tables on what to build.

    They need the metrics `hours`, `investment`, `capital_cost`, `cash_flow`, `net_gain` and
    `net_present_value`, of which the last three are measured against building nothing.
    """

    equipment: tuple[Equipment, ...]
    assumptions: tuple[str, ...] = ()
    """The settings that the findings quote, followed by the `note`."""
    note: str = ""
    without_figures: str = ""
    """Why an evaluation may lack `net_present_value`, and the cure. There is then no verdict."""


class Display(_Declared):
    """How `table` and `report` show a system's results.

    Example:
        >>> Display(columns=(Quantity(name="cost", label="Cost"),), floor="always-on", ceiling="optimum")
    """

    columns: tuple[Quantity, ...]
    """The metrics of `table`, in order."""
    figures: tuple[Figure, ...] = ()
    """The system's own figures. One whose columns or grid a study lacks is left out of its report."""
    floor: str | None = None
    """The baseline that `share_of_gain` starts from."""
    ceiling: str | None = None
    """The baseline that both shares are shares of."""
    camp: Bimodality | None = None
    """The metric by which bimodal seeds are recognised."""
    activity: tuple[str, ...] = ()
    """Metrics that are all zero where a policy does nothing."""
    notices: tuple[Notice, ...] = ()
    """The system's own cautions."""
    appraisal: Appraisal | None = None
    """What can be bought, in a study of whether it pays."""
    maximised: tuple[str, ...] = ()
    """The metrics of which more is better."""
    minimised: tuple[str, ...] = ()
    """Those of which less is better. One in neither list, such as a count of hours, has no direction."""

    def maximises(self, metric: str, *objectives: Objective) -> bool | None:
        """Says whether more of a metric is better, by any of these objectives or else as declared."""
        known = dict.fromkeys(self.minimised, False)
        known |= dict.fromkeys((SHARE_OF_GAIN, SHARE_OF_OPTIMUM, *self.maximised), True)
        return (known | {each.metric: each.maximise for each in objectives}).get(metric)
