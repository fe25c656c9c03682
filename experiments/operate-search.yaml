# The search that chose the settings of `operate`, by walking forward through four markets.
# Their files are not bundled. Run `raydispatch init operate-search`, and put them, or your own, in markets/.
name: operate-search
data:
  folds:  # each market's later years stay out of the search, for the manual's table
    - {train: markets/alberta-2009.csv, validate: markets/alberta-2010.csv}
    - {train: [markets/alberta-2009.csv, markets/alberta-2010.csv], validate: markets/alberta-2011.csv}
    - {train: markets/ercot-west-2013.csv, validate: markets/ercot-west-2014.csv}
    - {train: [markets/ercot-west-2013.csv, markets/ercot-west-2014.csv], validate: markets/ercot-west-2015.csv}
    - train: [markets/ercot-west-2013.csv, markets/ercot-west-2014.csv, markets/ercot-west-2015.csv]
      validate: markets/ercot-west-2016.csv
    - {train: markets/ontario-2015.csv, validate: markets/ontario-2016.csv}
    - {train: markets/south-australia-2018.csv, validate: markets/south-australia-2019.csv}
    - {train: markets/ontario-2016.csv, validate: markets/ontario-2015.csv}
    - {train: markets/south-australia-2019.csv, validate: markets/south-australia-2018.csv}
    - {train: markets/alberta-2018.csv, validate: markets/alberta-2020.csv}
    - {train: [markets/alberta-2018.csv, markets/alberta-2020.csv], validate: markets/alberta-2022.csv}
seed: 0
settings:
  agent: {algorithm: adp, steps: 4_000_000, evaluations: 1, keep: last}
  actions: {battery: 21}
  observation:
    forecasts: fitted
    forecast_hours: [1, 2, 3, 6, 12, 24]
    time: [hour]
    price_lags: [1, 2]
    price_history_hours: [6]
    price_regime_hours: [24, 168, 720, 2160]
    wind_history_hours: [6, 24, 72]
  training:
    augmentation_share: 0.9
    augmentation_block_days: 4
    augmentation_price_factor: 1.25
    augmentation_price_noise: 0.15
    augmentation_wind_mix: 0.5
search:
  sampler: tpe
  objective: share_of_gain
  trials: 22
  prune: false
  confirm: {top: 3, seeds: 1}
  space:
    agent.gamma: {low: 0.9996, high: 0.99993, scale: horizon}
    agent.learning_rate: {low: 0.002, high: 0.008, scale: log}
    agent.adp.td_lambda: {low: 0.995, high: 0.9998, scale: horizon}
    agent.adp.train_every: [256, 384, 768, 1024]
    agent.adp.weight_decay: {low: 0, high: 0.8}
    agent.adp.ensemble: [1, 4, 8]
    observation.relative_price_hours: [[], [24, 168]]
    observation.price_profile_days: [0, 21]
    observation.wind_change_hours: [[], [1, 3]]
    training.augmentation_season_days: [20, 60]
    training.augmentation_base_factor: {low: 1.4, high: 2.5}
    training.augmentation_spike_factor: {low: 1.0, high: 2.5}
    training.augmentation_spike_tilt: {low: 0.4, high: 1.3}
  start:  # a first guess, and then one change to it at a time
    - &guess
      agent.gamma: 0.9998
      agent.learning_rate: 0.003
      agent.adp.td_lambda: 0.999
      agent.adp.train_every: 384
      agent.adp.weight_decay: 0.3
      agent.adp.ensemble: 4
      observation.relative_price_hours: [24, 168]
      observation.price_profile_days: 21
      observation.wind_change_hours: [1, 3]
      training.augmentation_season_days: 60
      training.augmentation_base_factor: 1.7
      training.augmentation_spike_factor: 1.5
      training.augmentation_spike_tilt: 0.7
    - {<<: *guess, agent.adp.ensemble: 1, agent.adp.train_every: 1024}
    - {<<: *guess, agent.adp.ensemble: 8, agent.adp.train_every: 256}
    - {<<: *guess, agent.adp.weight_decay: 0}
    - {<<: *guess, agent.adp.train_every: 768}
    - {<<: *guess, observation.relative_price_hours: []}
    - {<<: *guess, observation.price_profile_days: 0}
    - {<<: *guess, observation.wind_change_hours: []}
    - {<<: *guess, agent.gamma: 0.9996}
    - {<<: *guess, agent.gamma: 0.9999}
    - {<<: *guess, training.augmentation_season_days: 20}
    - {<<: *guess, training.augmentation_spike_tilt: 1.2}
    - {<<: *guess, training.augmentation_base_factor: 2.4}
    - {<<: *guess, training.augmentation_spike_factor: 2.3}
baselines: [wind-only, optimum, sdp]
