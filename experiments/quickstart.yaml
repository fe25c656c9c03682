# The whole job in about a minute: does shaping the reward help? Each variant gets a search of its own, trains on
# one generated year and is judged on the next, with forecasts that a real plant could make.
# On your own market: --set data.train=PAST.csv --set data.test=NEXT.csv
name: quickstart
data:
  train: ../data/year-2030.csv
  test: ../data/year-2031.csv
seed: 0
settings:
  agent: {algorithm: ppo, steps: 400_000, evaluations: 4, activation: tanh, ppo: {num_envs: 64, minibatch_size: 256}}
  observation: {forecasts: fitted, forecast_hours: [1, 3, 6]}
  shaping: {subtract_wind_revenue: true, stored_energy.auto: true}
search:
  trials: 4
  confirm: {top: 2, seeds: 1}
  space:
    agent.gamma: {low: 0.95, high: 0.98, scale: horizon}
    shaping.soc_penalty.weight: {low: 100, high: 1500, scale: log}
ablation:
  seeds: 8
  retune: true
  variants:
    base: {shaping.soc_penalty.weight: 0, shaping.stored_energy.auto: false}
    soc-penalty: {shaping.stored_energy.auto: false}
    stored-energy: {shaping.soc_penalty.weight: 0}
    combined: {}
baselines: [wind-only, optimum]
