# Our best recipe on the paper's terms that learns from rewards alone. `best`, which imitates an expert, earns more.
name: best-ppo
data:
  train: ../data/year-2030.csv
  test: ../data/year-2031.csv
seed: 0
settings:
  agent:
    algorithm: ppo
    steps: 24_000_000
    hidden: [64, 64, 64]
    learning_rate: 0.003
    gamma: 0.9  # short, because the values of the stores already look ahead
    evaluations: 20
    ppo: {gae_lambda: 0.4, entropy: 0.3, final_entropy_share: 0.1, log_barrier: 0}
  observation:
    time: [hour, week, month]
    forecasts: perfect  # as in the paper: the true future prices, which no real plant has
    forecast_hours: [1, 2, 3, 6, 12, 18, 24]
    recall_forecasts: true
    price_history_hours: [24, 168, 720]
    wind_history_hours: [6, 72]
  shaping:
    subtract_wind_revenue: true
    stored_energy: {auto: true, window_hours: 48, gas_share: 0.92}
  training:  # data augmentation keeps the policy from only learning its year by heart
    augmentations: 32
    augmentation_share: 0.55
    augmentation_block_days: 3
    augmentation_price_factor: 1.6
    augmentation_caution: 0.75
baselines: [wind-only, battery-only, optimum, rule, mpc]
