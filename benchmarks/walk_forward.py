"""The share of gain of each controller that a plant could run, walking forward through markets, as Markdown.

python benchmarks/walk_forward.py FOLDER --out OUT

FOLDER has a file for each market and year, such as alberta-2009.csv. Each year is a fold of its own,
and so starts with empty stores. Run it again to resume.
"""

import argparse
import json
from pathlib import Path

import pandas as pd

import raydispatch
from raydispatch.core.settings import build
from raydispatch.series.read import read_series
from raydispatch.systems.p2g import files
from raydispatch.systems.p2g.settings import Settings, given_leads

TRAINING_YEARS = 3
VARIANTS = {
    "operate": {},
    "operate, late": {"observation.price_delay_hours": 1},
    "operate, perfect": {"observation.forecasts": "perfect"},
}
COLUMNS = [
    *("operate", "sdp", "mpc", "mpc, given", "rule"),
    *("operate, late", "sdp, late", "mpc, late", "rule, late", "operate, perfect", "mpc, perfect"),
]
HELD_OUT = """
    select fold, variant, stage, profit,
        "observation.price_delay_hours" > 0 as late, "observation.forecasts" = 'perfect' as perfect
    from results where split = 'test'
"""


def markets_in(folder: Path) -> dict[str, list[Path]]:
    markets: dict[str, list[Path]] = {}
    for path in sorted(folder.resolve().glob("*-[0-9][0-9][0-9][0-9].csv")):
        markets.setdefault(path.stem[:-5], []).append(path)
    return markets


def folds_of(years: list[Path]) -> list[dict]:
    return [{"train": years[max(i - TRAINING_YEARS, 0) : i], "test": years[i]} for i in range(1, len(years))]


def mean_profits(results: raydispatch.Results) -> pd.DataFrame:
    """Returns a row for each fold, and a column for each variant and each baseline's setting."""
    runs = results.query(HELD_OUT)
    controller = runs["variant"].isin(["rule", "mpc", "sdp"])
    runs.loc[controller & runs["late"], "variant"] += ", late"
    runs.loc[(runs["variant"] == "mpc") & runs["perfect"], "variant"] += ", perfect"
    return runs.pivot_table("profit", "fold", "variant")


def mpc_on_given_forecasts(markets: dict[str, list[Path]]) -> dict[str, float]:
    """Only some markets publish forecasts, so this stays out of the study, whose variants need every fold."""
    settings = build(Settings, {"observation.forecasts": "given"})
    return {
        fold["test"].stem: files.baseline("mpc", settings, fold["test"], fold["train"])["profit"]
        for years in markets.values()
        if given_leads(read_series(years[0], settings.observation.schema_of_data()))
        for fold in folds_of(years)
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--out", required=True)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="as for `run`")
    options = parser.parse_args()
    markets = markets_in(options.folder)
    folds = [fold for years in markets.values() for fold in folds_of(years)]
    study = {"seed": 100, "ablation": {"seeds": 5, "variants": VARIANTS}}  # The search's seed is 0.
    overrides = [*(f"{key}={json.dumps(value)}" for key, value in study.items()), *options.set]
    results = raydispatch.run("operate", options.out, data={"folds": folds}, overrides=overrides)

    profits = mean_profits(results).assign(**{"mpc, given": pd.Series(mpc_on_given_forecasts(markets))})
    floor, ceiling = profits["wind-only"], profits["optimum"]
    shares = 100 * profits[COLUMNS].sub(floor, axis=0).div(ceiling - floor, axis=0)
    shares.loc["mean"] = shares.mean(skipna=False)
    print("| test year |", " | ".join(COLUMNS), "|")
    print("|---" * (len(COLUMNS) + 1) + "|")
    for fold, row in shares.iterrows():
        print(f"| {fold} |", " | ".join("" if pd.isna(share) else f"{share:.1f}" for share in row), "|")

    whole = "fold == 'all' and split == 'test'"
    means = ["variant", "mean", "ci_low", "ci_high", "difference", "difference_low", "difference_high"]
    gaps = ["variant", "baseline", "difference", "ci_low", "ci_high", "difference_low", "difference_high"]
    for show, columns in (("variants", means), ("baselines", gaps)):
        print(f"\n{results.table(show).query(whole)[columns].round(3).to_string(index=False)}")


if __name__ == "__main__":
    main()
