# Do the paper's four modifications help each other? Every combination of them, at its best weights.
name: cross-effects
data:
  train: ../data/year-2030.csv
seed: 0
settings:
  agent: {algorithm: ppo, steps: 1_000_000}
  observation.time: [hour, week, month]
  shaping.subtract_wind_revenue: true  # changes no choice, and with less noise a small budget is enough
ablation:
  seeds: 5
  variants:
    ppo: {}
  grid:
    observation.forecast_hours: [[], [1, 2, 3, 6, 12, 18, 24]]
    shaping.cost_attribution: [false, true]
    shaping.soc_penalty.weight: [0, 1000]
    shaping.inactivity_penalty.weight: [0, 1000]
baselines: [wind-only, battery-only, optimum]
