"""How long evolution takes over a day (target: 10 s), and how near it comes to that day's optimum (2%).

Each day starts from the tank that the daily optimum left. The peer is SciPy's differential evolution with its
default settings, on the same compiled plant, stopped after the 10 s.
"""

import argparse
import sys
import time
from pathlib import Path

import numpy as np
from scipy.optimize import differential_evolution

from raydispatch.core.settings import build
from raydispatch.series.read import read_series
from raydispatch.systems.microgrid.columns import HOURLY
from raydispatch.systems.microgrid.curves import Curves
from raydispatch.systems.microgrid.planning import evolve, incentive_per_kg, objectives, plan
from raydispatch.systems.microgrid.plant import replay
from raydispatch.systems.microgrid.settings import Evolution, Settings
from raydispatch.systems.microgrid.site import Site, rule

TARGET_SECONDS = 10
TARGET_GAP = 0.02
WEEK = Path(__file__).parent.parent / "data" / "microgrid-week.csv"


def stock_scipy(day: tuple, random: np.random.Generator) -> np.ndarray:
    plant, hours = day[:2]
    deadline = time.perf_counter() + TARGET_SECONDS
    found = differential_evolution(
        lambda x: objectives(*day, x.reshape(1, -1, 3))[0],
        [(0, plant.turbine_rated_kw), (0, 1), (0, plant.electrolyser_rated_kw)] * len(hours),
        callback=lambda intermediate_result: time.perf_counter() > deadline,
        polish=False,
        rng=random,
    )
    return found.x.reshape(-1, 3)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", default=WEEK)
    parser.add_argument("--every", type=int, default=1, help="take one day in this many")
    parser.add_argument("--weight", type=float, default=1, help="the incentive's")
    parser.add_argument("--no-peer", action="store_true")
    args = parser.parse_args()

    settings = build(Settings, {"incentive.weight": args.weight, "observation.forecasts": "perfect"})
    random = np.random.default_rng(2022)
    site = Site.of(Curves.of(settings.plant, {}), read_series(args.data, HOURLY))
    best = plan("daily-optimum", settings, site)
    flows = replay(site.plant, site.hours, site.start.tank_kg, best)
    tank_kg, gross_cost = (
        np.append(site.start.tank_kg, flows["tank_kg"]),
        flows["net_cost"] + flows["revenue"],
    )
    evolve(site.plant, site.hours[:24], 0, 0.0, settings=Evolution(generations=1), random=random)  # Compiles.

    seconds, excesses, gaps, lost_to_rule = [], [], [], 0
    for start in range(0, len(site.hours), 24 * args.every):
        rows = slice(start, start + 24)
        hours = site.hours[rows]
        day = (site.plant, hours, tank_kg[start], args.weight * incentive_per_kg(site.plant, hours))
        began = time.perf_counter()
        found = evolve(*day, settings=settings.evolution, random=random)
        seconds.append(time.perf_counter() - began)
        evolved, by_rule, least = objectives(*day, np.array([found, rule(hours), best[rows]]))
        excesses.append(evolved - least)
        gaps.append(excesses[-1] / max(gross_cost[rows].sum(), 1e-9))
        lost_to_rule += evolved > by_rule
        if start == 0 and not args.no_peer:
            excess = objectives(*day, stock_scipy(day, random)[None])[0] - least
            print(f"first day: stock SciPy ends {excess / gross_cost[rows].sum():.2%} above the optimum;")
            print(f"           evolution ends {gaps[0]:.2%} above it, after {seconds[0]:.1f} s")

    missed = sum(gap > TARGET_GAP for gap in gaps)
    print(f"{len(seconds)} days: {np.mean(seconds):.1f} s a day, at most {max(seconds):.1f} s")
    print(f"above the optimum by at most {max(gaps):.2%} of gross cost, and {max(excesses):.3f} in money")
    print(f"more than {TARGET_GAP:.0%} above it on {missed} days; worse than the rule on {lost_to_rule}")
    return int(max(seconds) > TARGET_SECONDS or missed or lost_to_rule)


if __name__ == "__main__":
    sys.exit(main())
