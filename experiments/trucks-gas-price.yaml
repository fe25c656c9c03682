# Net profit against the price of gas, and where it breaks even (Salimu et al. 2024, Fig. 11).
name: trucks-gas-price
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
    # As in the paper, one plant is run the same way whatever the price.
    tank: {tank.enabled: true, plant.p2g_mw: 9.9, fleet.trucks: 2, purchase.max_price: 29}
    no-tank: {plant.p2g_mw: 9.9, fleet.trucks: 2, purchase.max_price: 29}
    # Sized afresh at each price, without a tank. Where no size pays, nothing is built.
    resized: {}
  grid:
    gas.price_per_m3: [0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.5, 0.581, 0.7]
