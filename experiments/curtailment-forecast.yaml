# Forecasts the next hour's curtailment with three networks and three optimisers (Shams et al. 2021, Table 4).
# The data is invented. For your own, set data.train to the year to forecast and data.history to earlier ones.
name: curtailment-forecast
system: curtailment
data:
  train: ../data/generated-curtailment.csv
  history: ../data/generated-curtailment-history.csv
settings:
  task: forecast
  forecast.horizon_hours: 1
ablation:
  seeds: 3
  variants:
    persistence: {forecast.model: persistence}
    lstm-adam: {forecast.model: lstm, forecast.optimiser: adam}
    lstm-sgdm: {forecast.model: lstm, forecast.optimiser: sgdm}
    lstm-rmsprop: {forecast.model: lstm, forecast.optimiser: rmsprop}
    bilstm-adam: {forecast.model: bilstm, forecast.optimiser: adam}
    bilstm-sgdm: {forecast.model: bilstm, forecast.optimiser: sgdm}
    bilstm-rmsprop: {forecast.model: bilstm, forecast.optimiser: rmsprop}
    gru-adam: {forecast.model: gru, forecast.optimiser: adam}
    gru-sgdm: {forecast.model: gru, forecast.optimiser: sgdm}
    gru-rmsprop: {forecast.model: gru, forecast.optimiser: rmsprop}
