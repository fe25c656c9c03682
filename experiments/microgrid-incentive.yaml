# What hydrogen left at midnight should be worth, which Banihabib et al. (2023) leave open. 1 is their Eq. 14.
name: microgrid-incentive
system: microgrid
data:
  train: ../data/microgrid-week.csv
settings:
  observation.forecasts: perfect  # as in the paper, each day is known in advance
ablation:
  seeds: 1
  variants:
    evolution: {controller: evolution}
    daily-optimum: {controller: daily-optimum}
  grid:
    incentive.weight: [0, 1, 2, 3, 4, 6, 8]
baselines: [rule, optimum]
