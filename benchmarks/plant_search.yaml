# The search that benchmarks/plant_search.py repeats on each market. It knows the future prices, and is scored
# on its training year, since it compares searches and not controllers.
name: samplers
data: {train: ../data/year-2030.csv}
settings:
  agent: {steps: 250_000, ppo: {num_envs: 64, minibatch_size: 256}}
  observation: {forecasts: perfect, forecast_hours: [1, 2, 3, 6, 12, 18, 24]}
  shaping.subtract_wind_revenue: true
search:
  space:
    agent.gamma: {low: 0.9, high: 0.999, scale: horizon}
    agent.learning_rate: {low: 3e-4, high: 1e-2, scale: log}
    agent.ppo.entropy: {low: 0.003, high: 0.3, scale: log}
    actions.battery: [3, 5, 9]
    shaping.soc_penalty.weight: {low: 10, high: 1e4, scale: log}
    shaping.stored_energy.gas_value: {low: 0, high: 2.5}
ablation: {seeds: 5}
