# The least-cost battery, by penalty and capital cost (Shams et al. 2021, Fig. 11).
name: curtailment-battery-penalty
system: curtailment
data:
  train: ../data/generated-curtailment.csv
settings:
  scenarios.count: 0
ablation:
  seeds: 1
  variants:
    battery: {equipment: battery}
  grid:
    prices.penalty_per_mwh: [100, 300, 600, 1000, 10_000]
    battery.capital_per_mwh: [355_000, 380_000, 478_000]
