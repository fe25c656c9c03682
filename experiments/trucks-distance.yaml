# Net profit, payback and the fleet against the distance to market (Salimu et al. 2024, Figs. 12 and 13).
name: trucks-distance
system: trucks
data:
  train: ../data/trucks-week.csv
with_bundled_data:
  economics.stands_for_a_year: true
settings:
  compressor.enabled: false        # as in the paper, compression costs nothing
  co2.price_per_t: null            # and neither does CO2
ablation:
  seeds: 1
  variants:
    # As in the paper, one plant is run the same way, and its two trucks are back in time from any distance.
    tank: {tank.enabled: true, plant.p2g_mw: 9.9, fleet.trucks: 2, fleet.always_back: true, purchase.max_price: 29}
    no-tank: {plant.p2g_mw: 9.9, fleet.trucks: 2, fleet.always_back: true, purchase.max_price: 29}
    # With no tank, and trucks that take their time: the fleet is sized at each distance, then the plant too.
    sized-fleet: {plant.p2g_mw: 9.9, purchase.max_price: 29}
    resized: {}
  grid:
    fleet.distance_km: [10, 40, 70, 85, 100, 115, 130, 145, 160, 190, 220, 250]
