# A small search, confirmation and ablation on a generated week: the whole job in about a minute.
name: quickstart
data:
  train: ../data/week.csv
seed: 0
settings:
  agent: {algorithm: ppo, steps: 300_000}
  observation.forecast_hours: [1, 2, 3, 6, 12, 18, 24]
  shaping: {subtract_wind_revenue: true, stored_energy: {auto: true, window_hours: 1}}
search:
  trials: 10
  seeds: 2
  confirm: {top: 2, seeds: 3}
  space:
    agent.gamma: {low: 0.5, high: 0.999, scale: horizon}
    actions.battery: [3, 5]
    shaping.soc_penalty.weight: {low: 10, high: 3000, scale: log}
ablation:
  seeds: 5
  variants:
    base: {shaping.soc_penalty.weight: 0, shaping.stored_energy.auto: false}
    soc-penalty: {shaping.stored_energy.auto: false}
    stored-energy: {shaping.soc_penalty.weight: 0}
    combined: {}
baselines: [wind-only, battery-only, optimum]
