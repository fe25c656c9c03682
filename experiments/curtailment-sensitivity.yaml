# Moves each capital cost and upkeep by 10% either way (Shams et al. 2021, Fig. 8).
name: curtailment-sensitivity
system: curtailment
data:
  train: ../data/generated-curtailment.csv
settings:
  scenarios.count: 0
ablation:
  seeds: 1
  variants:
    base: {}
    battery-capital-down: {battery.capital_per_mwh: 342_000}
    battery-capital-up: {battery.capital_per_mwh: 418_000}
    battery-upkeep-down: {battery.upkeep_per_mw: 9_000}
    battery-upkeep-up: {battery.upkeep_per_mw: 11_000}
    electrolyser-capital-down: {electrolyser.capital_per_mw: 268_200}
    electrolyser-capital-up: {electrolyser.capital_per_mw: 327_800}
    electrolyser-upkeep-down: {electrolyser.upkeep_share: 0.045}
    electrolyser-upkeep-up: {electrolyser.upkeep_share: 0.055}
  grid:
    equipment: [battery, electrolyser, hybrid]
