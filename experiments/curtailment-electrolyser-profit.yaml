# The most profitable electrolyser, by selling price and capital cost (Shams et al. 2021, Fig. 10).
name: curtailment-electrolyser-profit
system: curtailment
data:
  train: ../data/generated-curtailment.csv
settings:
  scenarios.count: 0
  objective: profit
ablation:
  seeds: 1
  variants:
    electrolyser: {equipment: electrolyser}
    hybrid: {equipment: hybrid}
  grid:
    prices.hydrogen_per_kg: [1, 3, 4.5, 8, 12.5]
    electrolyser.capital_per_mw: [298_000, 350_000, 405_000]
