"""The answers as flat rows of plain numbers, for CSV, JSON and pandas. Their names are a contract."""

import math
from collections.abc import Iterable
from itertools import chain
from typing import Any

import numpy as np

from raydispatch.analysis.cautions import weakened_by
from raydispatch.analysis.comparison import GAIN, Comparison, DataSet, Row
from raydispatch.analysis.grid import grid_effects
from raydispatch.analysis.groups import Record, cell_keys
from raydispatch.analysis.wording import setting_text
from raydispatch.core.statistics import Estimate, deviation, interquartile_mean, mean_of

NOTHING = Estimate(math.nan, math.nan, math.nan, 0)


def variant_records(study: Comparison) -> list[Record]:
    keys = cell_keys(study.groups)
    return [variant_record(row, keys) for rows in study.rows.values() for row in rows]


def variant_record(row: Row, keys: list[str]) -> Record:
    scores, difference = row.outcomes, row.difference or NOTHING
    gain = row.mean(GAIN.name)
    names = {"variant": row.group.variant, "algorithm": row.group.algorithm}
    figures = {
        "stage": row.group.stage,
        **_where(row.data),
        GAIN.name: gain.value,
        **_ends(GAIN.name, gain),
        "folds": row.score.folds if row.data.fold and scores else None,
        "seeds": row.score.seeds,
        "failed": row.failed,
        "missing": row.missing,
        "metric": row.objective.metric,
        "mean": row.score.value,
        "std": deviation(scores),
        "iqm": interquartile_mean(scores),
        **_ends("ci", row.score),
        "reference": row.reference and row.reference.group.variant,
        "difference": difference.value,
        **_ends("difference", difference, row.comparisons),
        "paired": difference.paired if row.verdict else None,
        "p_value": difference.p_value(row.comparisons),
        "probability_of_improvement": row.chance_of_improving,
        "verdict": row.verdict,
        "seeds_needed": row.seeds_needed,
        "warning": row.seed_split,
        "cautions": weakened_by(row, row.reference),
        "share_of_optimum": row.mean("share_of_optimum").value,
    }
    for column in row.study.manifest.display.columns:
        values = list(row.sample(column.name).values())
        name = f"final_{column.name}" if column.name in names | figures else column.name
        figures |= {name: row.mean(column.name).value, f"{name}_std": deviation(values)}
    return _tidy(names | _settings(row.group.cell, keys, taken=names | figures) | figures)


def _where(data: DataSet) -> Record:
    return {"fold": data.fold, "data": data.name, "split": data.split}


def _ends(name: str, estimate: Estimate, comparisons: int = 1) -> Record:
    return dict(zip((f"{name}_low", f"{name}_high"), estimate.interval(comparisons), strict=True))


def _settings(values: Record, keys: Iterable[str], taken: Record) -> Record:
    return {f"settings.{key}" if key in taken else key: values.get(key) for key in keys}


def baseline_records(study: Comparison) -> list[Record]:
    """Each variant against each of its baselines."""
    keys, records = cell_keys(study.groups), []
    for row, other in chain.from_iterable(map(study.standings, study.rows)):
        difference, comparisons = row.difference or NOTHING, row.comparisons
        record = {"variant": row.group.variant, "baseline": other.group.label} | _where(row.data)
        record |= {
            "metric": row.objective.metric,
            "folds": difference.folds if row.data.fold else None,
            "seeds": difference.seeds,
            "mean": row.score.value,
            "baseline_mean": other.score.value,
            "difference": difference.value,
            **_ends("ci", difference),
            **_ends("difference", difference, comparisons),
            "p_value": difference.p_value(comparisons),
            "verdict": row.verdict,
            "cautions": weakened_by(row, other),
        }
        records.append(_tidy(record | _settings(row.group.cell, keys, taken=record)))
    return records


def effect_records(study: Comparison) -> list[Record]:
    records = []
    for effect in (effect for data in study.rows for effect in grid_effects(study, data)):
        record: Record = {"variant": effect.variant} | _where(effect.data)
        record["kind"] = "main" if len(effect.changes) == 1 else "interaction"
        for prefix, (key, first, new) in zip(("", "other_"), [*effect.changes, ("", "", "")], strict=False):
            record[f"{prefix}setting"] = key
            record |= {f"{prefix}from": setting_text(first), f"{prefix}to": setting_text(new)}
        record |= {
            "seeds": effect.estimate.seeds,
            "effect": effect.estimate.value,
            **_ends("effect", effect.estimate, effect.comparisons),
            "p_value": effect.estimate.p_value(effect.comparisons),
            "verdict": effect.verdict,
            "cautions": weakened_by(*effect.rows),
        }
        records.append(_tidy(record))
    return records


def search_records(study: Comparison) -> list[Record]:
    records = []
    for search in study.searches:
        winner = search.winner
        best = np.argmax if search.objective.maximise else np.argmin
        for dimension, curve in search.curves():
            peak = None
            if curve and curve.importance >= 0.01:
                peak = dimension.text(dimension.value(curve.positions[best(curve.scores)]))
            record = {
                "search": search.name,
                "setting": dimension.key,
                "importance": curve and curve.importance,
                "effect": curve and float(np.ptp(curve.scores)),
                "best_near": peak,
                "winner_value": winner and dimension.text_in(winner),
                "edge": winner and dimension.edge_in(winner),
                "metric": search.objective.metric,
                "trials": len(search.trials),
                "explained": search.fit and search.fit.explained,
                "beats_chance": search.is_explained,
                "winner_trial": winner and winner.number,
                "search_score": winner and winner.searched.mean,
                "confirmed_score": winner and mean_of(winner.confirmed.scores).value,
                "fall": search.fall,
                "expected_gain": search.expected_gain,
            }
            records.append(_tidy(record))
    return records


def pareto_records(study: Comparison) -> list[Record]:
    """The trials on each search's Pareto front, and its winner, which fresh seeds may have picked off it."""
    records = []
    for search in study.searches:
        front, winner = {trial.number: trial for trial in search.front}, search.winner
        for trial in (front | ({winner.number: winner} if winner else {})).values():
            record: Record = {"search": search.name, "trial": trial.number}
            record |= {"on_front": trial.number in front, "winner": trial is winner}
            means = search.means(trial)
            confirmed = search.means(trial, confirmed=True) if trial.confirmed.scores else {}
            record |= {f"final_{name}" if name in record else name: mean for name, mean in means.items()}
            record |= {f"confirmed_{name}": confirmed.get(name) for name in means}
            records.append(_tidy(record | _settings(trial.point, study.manifest.space, taken=record)))
    return records


def _tidy(record: Record) -> Record:
    def absent(value: Any) -> bool:
        return value == "" or (isinstance(value, float) and not math.isfinite(value))

    return {name: None if absent(value) else value for name, value in record.items()}
