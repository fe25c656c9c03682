# The least-cost electrolyser, by penalty and capital cost (Shams et al. 2021, Fig. 11).
name: curtailment-electrolyser-penalty
system: curtailment
data:
  train: ../data/generated-curtailment.csv
settings:
  scenarios.count: 0
ablation:
  seeds: 1
  variants:
    electrolyser: {equipment: electrolyser}
    hybrid: {equipment: hybrid}
  grid:
    prices.penalty_per_mwh: [100, 300, 600, 1000, 10_000]
    electrolyser.capital_per_mw: [298_000, 350_000, 405_000]
