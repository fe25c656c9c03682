# The most profitable battery, by selling price and capital cost (Shams et al. 2021, Fig. 10).
name: curtailment-battery-profit
system: curtailment
data:
  train: ../data/generated-curtailment.csv
settings:
  scenarios.count: 0
  objective: profit
ablation:
  seeds: 1
  variants:
    battery: {equipment: battery}
  grid:
    prices.electricity_per_mwh: [60, 90, 150, 220, 300]
    battery.capital_per_mwh: [355_000, 380_000, 478_000]
