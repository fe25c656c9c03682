system: pump:Pump
data: {train: prices.csv}
search:
  sampler: tpe
  trials: 8
  confirm: {top: 2, seeds: 2}
  space:
    stride: {low: 0.1, high: 100, scale: log}
ablation:
  seeds: 3
  variants:
    tuned: {}
    hasty: {guesses: 2}
baselines: [always-on]
