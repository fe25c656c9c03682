# Sizes a battery, an electrolyser and a hybrid for a year of curtailed power (Shams et al. 2021, Tables 5 and 6).
# The data is invented. For your own year, set data.train, and either data.history or scenarios.count=0.
name: curtailment
system: curtailment
data:
  train: ../data/generated-curtailment.csv
  history: ../data/generated-curtailment-history.csv
  test: ../data/generated-curtailment-next.csv
settings:
  scenarios.errors: normal                   # as in the paper. It flatters the plant, so the default is `days`
ablation:
  seeds: 1
  variants:
    battery: {equipment: battery}            # up to 5,000 MWh
    electrolyser: {equipment: electrolyser}  # up to 5,000 MW
    hybrid: {equipment: hybrid}              # up to 2,500 of each
