# The paper's combined DQN on its third case study. For the real year: --set data.train=FILE
name: alberta-dqn
data:
  train: ../data/year-2030.csv
  test: ../data/year-2031.csv
seed: 0
settings:
  agent:
    algorithm: dqn
    steps: 2_000_000
    evaluations: 5
    activation: tanh
    learning_rate: 0.0015
    dqn: {batch_size: 128, dueling: true, action_gap: 0.9, buffer_size: 100_000, epsilon_end: 0.06}
  observation.time: [hour, week, month]
  observation.forecasts: perfect  # as in the paper: the true future prices, which no real plant has
  observation.forecast_hours: [1, 2, 3, 6, 12, 18, 24]
search:
  sampler: tpe
  trials: 24
  confirm: {top: 2, seeds: 1}
  start:  # a penalty that reaches far up the store gives each lb of gas a worth, so a short horizon will do
    - agent: {gamma: 0.92, hidden: [64, 64], dqn: {train_every: 32, n_step: 3}}
      shaping: {soc_penalty: {weight: 28000, limit: 0.3}, inactivity_penalty: {weight: 1000, threshold: 0.7}}
      training.episode_hours: 720
    - agent: {gamma: 0.85, hidden: [64, 64], dqn: {train_every: 32, n_step: 3}}
      shaping: {soc_penalty: {weight: 90000, limit: 0.5}, inactivity_penalty: {weight: 500, threshold: 0.7}}
      training.episode_hours: 720
  space:
    agent.gamma: {low: 0.8, high: 0.98, scale: horizon}
    agent.hidden: [[64, 64], [96, 96]]
    agent.dqn.train_every: [32, 64]
    agent.dqn.n_step: [1, 3]
    shaping.soc_penalty.weight: {low: 3000, high: 2e5, scale: log}
    shaping.soc_penalty.limit: {low: 0.08, high: 1, scale: log}
    shaping.inactivity_penalty.weight: {low: 300, high: 3000, scale: log}
    shaping.inactivity_penalty.threshold: {low: 0.5, high: 1.0}
    training.episode_hours: [720, 8760]  # a month at a time, or the whole year as in the paper
ablation: {seeds: 5, variants: {combined: {}}}
baselines: [wind-only, optimum]
