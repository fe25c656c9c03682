# Do the paper's four modifications help each other? Every combination of them, at its best weights.
name: cross-effects
data:
  train: ../data/year-2030.csv
  test: ../data/year-2031.csv
seed: 0
settings:
  agent:  # the winner of alberta's search
    algorithm: ppo
    steps: 1_000_000
    gamma: 0.998
    activation: tanh
    learning_rate: 0.0015
    ppo: {num_envs: 64, minibatch_size: 256, log_barrier: 0.005, entropy: 0.1, gae_lambda: 0.8}
  observation.forecasts: perfect  # as in the paper: the true future prices, which no real plant has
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
