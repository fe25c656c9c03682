# The paper's DQN `base` on its second case study: no forecasts and no shaping, with a search of its own.
name: week-dqn
data:
  train: ../data/week.csv
  test: ../data/next-week.csv
seed: 0
settings:
  agent: {algorithm: dqn, steps: 600_000, evaluations: 200}
  agent.dqn: {num_envs: 32, batch_size: 64, dueling: true, n_step: 3}
search:
  sampler: tpe
  trials: 16
  prune: false  # a good run may learn to use gas late
  confirm: {top: 2, seeds: 2}
  start:
    - agent: {gamma: 0.9993, learning_rate: 0.002, hidden: [64, 64], dqn: {train_every: 8, target_update_every: 256}}
      training: {episode_hours: 167, random_store: 0.5}
    - agent: {gamma: 0.9993, learning_rate: 0.002, hidden: [64, 64], dqn: {train_every: 8, target_update_every: 64}}
      training: {episode_hours: 167, random_store: 0.5}
    - agent: {gamma: 0.9993, learning_rate: 0.002, hidden: [64, 64], dqn: {train_every: 8, target_update_every: 128}}
      training: {episode_hours: 167, random_store: 0.9}
  space:
    agent.gamma: {low: 0.998, high: 0.9998, scale: horizon}
    agent.learning_rate: {low: 5e-4, high: 4e-3, scale: log}
    agent.hidden: [[64, 64], [128, 128]]
    agent.dqn.train_every: [4, 8]
    agent.dqn.target_update_every: [64, 128, 256, 1024]
    training.episode_hours: [167, 168]  # the week as a loop without an end, or whole as in the paper
    training.random_store: [0.2, 0.5, 0.9]
ablation: {seeds: 5}
baselines: [wind-only, optimum]
