# Both tables are simulated examples, not measurements.
receiver:
  scheme: active
  efficiency: efficiency.csv
  efficiency_tolerance: 0.01  # every true efficiency is within 1% of the listed one
  dark_count: 2e-6            # per detector and round
counts:
  file: counts.csv
  failure_probability: 1e-10
analysis:
  error_correction_efficiency: 1.1
