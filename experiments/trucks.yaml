# Power-to-gas from curtailed wind, delivered by truck, with and without a tank (Salimu et al. 2024, Table 2).
name: trucks
system: trucks
data:
  train: ../data/trucks-week.csv   # columns time, curtailed_mw, price
  test: ../data/trucks-next-week.csv
with_bundled_data:
  economics.stands_for_a_year: true
settings:
  compressor.enabled: false        # as in the paper, compression costs nothing
  co2.price_per_t: null            # and neither does CO2
  plant.p2g_mw: null               # null sizes it; a number fixes it
  fleet.trucks: null               # likewise
  fleet.distance_km: 10
  fleet.always_back: false         # true is the paper's assumption that the plant never waits for a truck
ablation:
  seeds: 1                         # the seed only moves the swarm
  variants:
    tank: {tank.enabled: true}
    no-tank: {tank.enabled: false}
