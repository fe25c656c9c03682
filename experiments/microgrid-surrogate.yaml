# Fits a network to a wind turbine's measurements, and tunes its shape and optimizer.
name: microgrid-surrogate
system: microgrid-surrogate
data:
  train: ../data/microgrid-measured-wind.csv
settings:
  component: wind  # or turbine, or electrolyser
search:
  sampler: tpe
  trials: 24
  seeds: 1
  confirm: {top: 3, seeds: 2}
  space:
    network.layers: [1, 2, 3]
    network.first.neurons: {low: 8, high: 100}
    network.second.neurons: {low: 8, high: 100}
    network.third.neurons: {low: 8, high: 100}
    network.first.activation: [selu, relu, elu, tanh, sigmoid]
    network.second.activation: [selu, relu, elu, tanh, linear]
    network.third.activation: [selu, relu, elu, tanh, linear]
    training.optimizer: [adam, adamax, adadelta]
    training.learning_rate: {low: 0.002, high: 1, scale: log}
ablation:
  seeds: 1
  variants:
    winner: {}
