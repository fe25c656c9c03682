# What to build beside the wind farm, if anything. Each plant is run by a controller that has no foresight.
# The training years choose the sizes, and the test years judge them. Say what a euro buys in your market:
# raydispatch run sizing --set "data.train=[A.csv, B.csv]" --set "data.test=[C.csv, D.csv]" \
#   --set economics.exchange_rate=1.5 --out OUT
name: sizing
data:
  train: ../data/year-2030.csv
  test: ../data/year-2031.csv
seed: 0
with_bundled_data:  # the invented years are in Canadian dollars
  economics.exchange_rate: 1.5
settings:
  economics: {objective: net_profit}
  plant:  # least loads, idle fuel and upkeep follow the sizes
    grid_limit_mw: peak  # the farm's own connection; a larger one isn't free
    p2g: {max_mw: 0, store_lb: 0, reference_mw: 30}
    turbine: {max_mw: 0, reference_mw: 32.6}
  # The controller is a lighter `operate`: one network, with fewer inputs.
  agent:
    algorithm: adp
    steps: 1_000_000
    learning_rate: 0.003
    adp: {td_lambda: 0.999, train_every: 1024}
    gamma: 0.9998
    evaluations: 1
    keep: last
  actions: {battery: 21}
  observation:
    forecasts: fitted
    forecast_hours: [1, 2, 3, 6, 12, 24]
    time: [hour]
    price_lags: [1, 2]
    price_history_hours: [6]
    price_regime_hours: [24, 168, 720, 2160]
    wind_history_hours: [6, 72]
  training:
    augmentation_share: 0.9
    augmentation_block_days: 4
    augmentation_season_days: 60
    augmentation_price_factor: 1.25
    augmentation_base_factor: 1.7
    augmentation_spike_factor: 1.5
    augmentation_spike_tilt: 0.7
    augmentation_price_noise: 0.15
    augmentation_wind_mix: 0.5
search:
  sampler: tpe
  trials: 50
  prune: false
  confirm: {top: 3, seeds: 2}
  space:
    plant.battery.capacity_mwh: {low: 0, high: 200, step: 5}
    plant.battery.max_mw: {low: 0, high: 80, step: 5}
    plant.p2g.max_mw: [0, 2.5, 5, 10, 20, 30]
    plant.p2g.store_lb: {low: 20_000, high: 2_000_000, scale: log, when: {plant.p2g.max_mw: [2.5, 5, 10, 20, 30]}}
    plant.turbine.max_mw: {low: 5, high: 80, step: 5, when: {plant.p2g.max_mw: [2.5, 5, 10, 20, 30]}}
  start:  # nothing, five batteries, and a small gas chain
    - {plant.battery.capacity_mwh: 0, plant.battery.max_mw: 0, plant.p2g.max_mw: 0}
    - {plant.battery.capacity_mwh: 10, plant.battery.max_mw: 5, plant.p2g.max_mw: 0}
    - {plant.battery.capacity_mwh: 20, plant.battery.max_mw: 5, plant.p2g.max_mw: 0}
    - {plant.battery.capacity_mwh: 60, plant.battery.max_mw: 15, plant.p2g.max_mw: 0}
    - {plant.battery.capacity_mwh: 30, plant.battery.max_mw: 20, plant.p2g.max_mw: 0}
    - {plant.battery.capacity_mwh: 90, plant.battery.max_mw: 40, plant.p2g.max_mw: 0}
    - plant.battery.capacity_mwh: 30
      plant.battery.max_mw: 20
      plant.p2g.max_mw: 2.5
      plant.p2g.store_lb: 50_000
      plant.turbine.max_mw: 15
ablation:
  seeds: 2
  variants:
    winner: {}
    no-battery: {plant.battery.capacity_mwh: 0, plant.battery.max_mw: 0}
    no-gas: {plant.p2g.max_mw: 0, plant.p2g.store_lb: 0, plant.turbine.max_mw: 0}
    # These two give a break-even price to equipment that the winner lacks.
    small-battery: {plant.battery.capacity_mwh: 10, plant.battery.max_mw: 5}
    small-gas: {plant.p2g.max_mw: 2.5, plant.p2g.store_lb: 50_000, plant.turbine.max_mw: 15}
  searched_with:  # one more variant: the sizes that perfect foresight would choose, run by the real controller
    sized-by-foresight: {controller: foresight}
baselines: [wind-only]
