# The best recipe that uses no foresight, for any market. Its settings are the winner of `operate-search`, of
# which docs/operating.md tells more. For prices that aren't in dollars, set plant.exchange_rate too.
# raydispatch train operate --set data.train=PAST.csv --set data.test=NEXT.csv --out OUT
name: operate
data:
  train: ../data/year-2030.csv
  test: ../data/year-2031.csv
seed: 0
settings:
  agent:
    algorithm: adp
    steps: 4_000_000
    learning_rate: 0.003
    adp: {td_lambda: 0.999, train_every: 384, weight_decay: 0.3, ensemble: 4}
    gamma: 0.9998
    evaluations: 4
    keep: last  # the best on the training years is the one that knows them best by heart
  actions: {battery: 21}  # fine steps let the battery make up what the wind lacks for P2G
  observation:
    forecasts: fitted
    forecast_hours: [1, 2, 3, 6, 12, 24]
    time: [hour]
    price_lags: [1, 2]
    price_history_hours: [6]
    price_regime_hours: [24, 168, 720, 2160]
    relative_price_hours: [24, 168]
    price_profile_days: 21
    wind_history_hours: [6, 24, 72]
    wind_change_hours: [1, 3]
  training:  # it learns from markets that might have been, and so learns to tell which one it is in
    augmentation_share: 0.9
    augmentation_block_days: 4
    augmentation_season_days: 20
    augmentation_price_factor: 1.25
    augmentation_base_factor: 1.7
    augmentation_spike_factor: 1.5
    augmentation_spike_tilt: 0.7
    augmentation_price_noise: 0.15
    augmentation_wind_mix: 0.5
baselines: [wind-only, optimum, rule, mpc, sdp]
