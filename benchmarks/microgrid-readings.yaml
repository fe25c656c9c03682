# What Banihabib et al. (2023) leave out: shutting the turbine down, and errors in the day's forecast.
name: microgrid-readings
system: microgrid
data:
  train: ../data/microgrid-week.csv
settings:
  controller: daily-optimum
  observation.forecasts: perfect
ablation:
  seeds: 3
  variants:
    as-published: {}
    free-starts: {plant.turbine.start_cost: 0}
    starts-at-5: {plant.turbine.start_cost: 5}
    starts-at-20: {plant.turbine.start_cost: 20}
    fitted: {observation.forecasts: fitted}
    small-errors: {forecast_error: {wind: 0.1, demand: 0.05, price: 0.1}}
    large-errors: {forecast_error: {wind: 0.25, demand: 0.15, price: 0.3}}
  grid:
    plant.electrolyser.present: [true, false]
