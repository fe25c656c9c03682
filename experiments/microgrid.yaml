# Three controllers over a week, with and without the electrolyser (Banihabib et al. 2023, Tables 4 and 5).
name: microgrid
system: microgrid
data:
  train: ../data/microgrid-week.csv
settings:
  observation.forecasts: perfect  # as in the paper, each day is known in advance
ablation:
  seeds: 3
  variants:
    rule: {controller: rule}
    evolution: {controller: evolution}
    optimum: {controller: optimum}
  grid:
    plant.electrolyser.present: [true, false]
