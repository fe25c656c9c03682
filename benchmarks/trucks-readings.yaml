# From the accounting of Salimu et al. (2024) to one that leaves nothing out, a step at a time.
name: trucks-readings
system: trucks
data:
  train: ../data/trucks-week.csv
with_bundled_data:
  economics.stands_for_a_year: true
ablation:
  seeds: 1
  variants:
    as-published:
      {accounting: {upkeep_of: annualised, payback: annualised}, compressor.enabled: false, co2.price_per_t: null}
    corrected: {compressor.enabled: false, co2.price_per_t: null}
    compressed: {co2.price_per_t: null}
    default: {}
