# The profit of the least-cost electrolyser against the price of hydrogen (Shams et al. 2021, Fig. 9).
name: curtailment-electrolyser-price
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
    prices.hydrogen_per_kg: [1, 3, 4.5, 8, 12.5]
