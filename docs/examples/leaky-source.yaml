# All numbers here are invented examples, not measurements.
source:
  clock_rate_hz: 1e8
  key_basis_probability: 0.8
  intensities:
    signal: {mean_photons: 0.5, probability: 0.7}
    decoy: {mean_photons: 0.1, probability: 0.2, makes_key: false}
    vacuum: {mean_photons: 0, probability: 0.1, makes_key: false}
  side_channels:
    trojan_photons: 1.6e-7  # 10 W at 1550 nm behind 190 dB, for a round and the next
    state: 1.4e-6           # lasers whose centres lie within 0.2% of their width
  patterning: 0.002         # each mean is within 0.2%, whatever came before
  memory_rounds: 1
receiver:
  scheme: active
  key_basis_probability: 0.8
  efficiency: {H/D: 0.2, V/A: 0.2}
  dark_count: 1e-6
channel:
  distance_km: 50
  depolarization: 0.02
finite:
  rounds: 1e10
analysis:
  error_correction_efficiency: 1.16
