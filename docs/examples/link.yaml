# All tables here are simulated examples, not measurements.
source:
  key_basis_probability: 0.9
  clock_rate_hz: 1e8
  intensities:
    signal: {mean_photons: 0.6, probability: 0.85, tolerance: 0.01}
    decoy: {mean_photons: 0.1, probability: 0.12, tolerance: 0.01}
    vacuum: {mean_photons: 0, probability: 0.03}
receiver:
  scheme: active
  key_basis_probability: 0.9
  efficiency: efficiency.csv
  efficiency_tolerance: 0.01  # every true efficiency is within 1% of the listed one
  dark_count: 2e-6            # per detector and round
  dark_count_tolerance: 0.5   # so anywhere from 1e-6 to 3e-6
counts:
  file: monday.csv
finite:
  secrecy: 1e-10
analysis:
  error_correction_efficiency: 1.16
