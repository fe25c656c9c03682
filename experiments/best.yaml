# Our best recipe on the paper's terms, with no search. It knows the future, so for a real plant use `operate`.
# raydispatch train best --set data.train=YEAR.csv --set data.test=NEXT.csv --out OUT
name: best
data:
  train: ../data/year-2030.csv
  test: ../data/year-2031.csv
seed: 0
settings:
  agent:
    algorithm: imitation
    steps: 36_000_000
    hidden: [128, 64, 64]
    learning_rate: 0.0026
    gamma: 1
    keep: last  # the best on the training year is the one that knows it best by heart
    imitation: {buffer_size: 1_000_000, entropy: 0.12}
  observation:
    time: [hour]
    forecasts: perfect  # as in the paper: the true future prices, which no real plant has
    forecast_hours: [1, 2, 3, 6, 12, 18, 24]
    recall_forecasts: true
    price_history_hours: [24, 168, 720]
    wind_history_hours: [6, 72]
  training:  # most training is on augmented data, so that the policy carries to other years
    random_store: 0.9
    augmentation_share: 0.7
    augmentation_block_days: 3
    augmentation_season_days: 30
    augmentation_price_factor: 1.25
    augmentation_base_factor: 2.1
    augmentation_calm: 0.43
    augmentation_price_noise: 0.15
    augmentation_wind_mix: 0.6
    augmentation_gamma: 0.9993  # a sale two months away counts a third, so the policy doesn't hoard
baselines: [wind-only, battery-only, optimum, rule, mpc]
