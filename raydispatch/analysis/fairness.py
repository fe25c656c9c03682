from typing import Any

from raydispatch.analysis.cautions import cautions


def doubts(study: Any) -> list[Any]:
    return [(each.kind, each) for each in cautions(study)]
