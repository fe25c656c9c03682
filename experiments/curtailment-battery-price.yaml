# The profit of the least-cost battery against the price of electricity (Shams et al. 2021, Fig. 9).
name: curtailment-battery-price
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
    prices.electricity_per_mwh: [67, 90, 150, 230, 317, 400]
