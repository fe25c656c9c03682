"""Statistics, tables, figures and the report."""

from typing import Literal

Show = Literal[
    "variants", "baselines", "effects", "search", "pareto", "sizing", "findings", "cautions", "differences"
]
