"""Real searches of the plant, whose winners are trained again on fresh seeds.

python benchmarks/plant_search.py MARKET.csv... [--repeats N] [--searches default,tpe]
"""

import argparse
import tempfile
from pathlib import Path
from statistics import fmean, stdev

from raydispatch.results.reader import Results
from raydispatch.study import api
from raydispatch.study.cluster.connect import private_ray

SEARCHES = {"default": ["search.budget=26"], "tpe": ["search.sampler=tpe"]}
"""TPE's 20 trials, pruned and confirmed, take the steps of about 26 runs."""


def study(market: str, *overrides: str) -> tuple[float, dict[str, float]]:
    """Returns the steps spent on searching and confirming, and the mean profit of each variant after that."""
    with tempfile.TemporaryDirectory() as out:
        experiment = Path(__file__).with_name("plant_search.yaml")
        if trouble := api.run(
            experiment, out, overrides=[f"data.train={market}", *overrides], progress=False
        ):
            raise SystemExit(trouble)
        results = Results(out)
        steps = sum(run.env_steps or 0 for run in results.runs() if run.stage in ("search", "confirm"))
        profits = results.query(
            "SELECT variant, avg(profit) FROM results WHERE stage IN ('ablation', 'baseline') GROUP BY 1"
        )
        return steps, dict(profits.to_numpy().tolist())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("markets", nargs="+")
    parser.add_argument("--repeats", type=int, default=6, help="searches of each market, at least 2")
    parser.add_argument("--first-seed", type=int, default=1)
    parser.add_argument("--searches", default=",".join(SEARCHES))
    options = parser.parse_args()
    print("| market | search | million steps | the winner's share of the gain, ± its standard error |")
    with private_ray():
        for market in options.markets:
            _, ends = study(market, "search=null", "ablation=null", "baselines=[wind-only, optimum]")
            gain = ends["optimum"] - ends["wind-only"]
            for name in options.searches.split(","):
                seeds = range(options.first_seed, options.first_seed + options.repeats)
                found = [study(market, f"seed={seed}", *SEARCHES[name]) for seed in seeds]
                shares = [100 * (profits["base"] - ends["wind-only"]) / gain for _, profits in found]
                steps, error = fmean(steps for steps, _ in found) / 1e6, stdev(shares) / len(shares) ** 0.5
                print(
                    f"| {Path(market).stem} | {name} | {steps:.1f} | {fmean(shares):.1f} ± {error:.1f} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
