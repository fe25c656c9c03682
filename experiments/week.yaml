# The paper's second case study: a week that ends in two price spikes.
name: week
data:
  train: ../data/week.csv
  test: ../data/next-week.csv
seed: 0
settings:
  agent:
    steps: 250_000
    ppo: {num_envs: 64, minibatch_size: 256}
    dqn: {batch_size: 64, train_every: 16, target_update_every: 1024}
    cem.num_envs: 1
  observation.forecasts: perfect  # as in the paper: the true future prices, which no real plant has
  observation.forecast_hours: [1, 2, 3, 6, 12, 18, 24]
search:
  sampler: tpe
  trials: 5  # for each of the 14 cells; the paper had 1,000
  confirm: null
  start:  # the paper's best actions and weights, with a long horizon and with a shorter one
    - actions: {turbine: 2, p2g: 2, battery: 3}
      shaping: {soc_penalty.weight: 1000, inactivity_penalty.weight: 1000, cost_attribution: false}
      agent: {gamma: 0.998, ppo: {entropy: 0.1, gae_lambda: 0.8}, dqn.n_step: 3}
    - actions: {turbine: 2, p2g: 2, battery: 3}
      shaping: {soc_penalty.weight: 1000, inactivity_penalty.weight: 1000, cost_attribution: true}
      agent: {gamma: 0.98, ppo: {entropy: 0.03, gae_lambda: 0.7}, dqn.n_step: 1}
  space:
    agent.gamma: {low: 0.95, high: 0.9995, scale: horizon}
    agent.ppo.entropy: {low: 0.01, high: 0.3, scale: log}
    agent.ppo.gae_lambda: {low: 0.5, high: 0.98}
    agent.dqn.n_step: [1, 3, 6]
    actions.turbine: [2, 3]
    actions.p2g: [2, 3]
    actions.battery: [3, 5, 9]
    shaping.soc_penalty.weight: {low: 30, high: 5000, scale: log}
    shaping.inactivity_penalty.weight: {low: 30, high: 5000, scale: log}
    shaping.cost_attribution: [false, true]
ablation:
  seeds: 5
  retune: true  # each variant gets a search of its own, on an equal budget
  variants:
    base:
      observation.forecast_hours: []
      shaping: {soc_penalty.weight: 0, inactivity_penalty.weight: 0, cost_attribution: false}
    forecast:
      shaping: {soc_penalty.weight: 0, inactivity_penalty.weight: 0, cost_attribution: false}
    cost-attribution:
      observation.forecast_hours: []
      shaping: {soc_penalty.weight: 0, inactivity_penalty.weight: 0, cost_attribution: true}
    soc-penalty:
      observation.forecast_hours: []
      shaping: {inactivity_penalty.weight: 0, cost_attribution: false}
    inactivity-penalty:
      observation.forecast_hours: []
      shaping: {soc_penalty.weight: 0, cost_attribution: false}
    combined: {}
    stored-energy:  # ours: storing is paid when it happens, in place of the paper's three shapings
      agent.gamma: 0.3  # each hour's own values already look to the end
      actions: {turbine: 5, p2g: 3, battery: 5}  # a low level warms the turbine up before a spike
      shaping:
        soc_penalty.weight: 0
        inactivity_penalty.weight: 0
        cost_attribution: false
        stored_energy: {auto: true, window_hours: 1}
        subtract_wind_revenue: true
  grid:
    agent.algorithm: [dqn, ppo]
baselines: [wind-only, battery-only, optimum, rule, mpc, cem]
