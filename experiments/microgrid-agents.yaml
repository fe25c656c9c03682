# PPO and DQN on the microgrid, with and without forecasts and a value for stored hydrogen.
name: microgrid-agents
system: microgrid
data:
  train: ../data/microgrid-four-weeks.csv
  test: ../data/microgrid-week.csv
settings:
  controller: ppo
  agent: {steps: 500_000, gamma: 0.9}
ablation:
  seeds: 3
  variants:
    plain: {}
    forecasts: {observation.forecast_hours: [1, 3, 6, 12]}
    hydrogen-value: {shaping.hydrogen_value: 1}
  grid:
    controller: [ppo, dqn]
baselines: [rule, daily-optimum, optimum]
