# A simulated example: a link that ends a block of 1e9 pulses each second.
source:
  key_basis_probability: 0.8
  clock_rate_hz: 1e9
  intensities:
    signal: {mean_photons: 0.5, probability: 0.8}
    decoy: {mean_photons: 0.1, probability: 0.15}
    vacuum: {mean_photons: 0, probability: 0.05}
receiver:
  scheme: active
  key_basis_probability: 0.8
  efficiency: {H/D: [0.2, 0.18], V/A: [0.18, 0.2]}
  dark_count: 1e-6
channel: {loss_db: 8, depolarization: 0.02}
finite: {rounds: 1e9, secrecy: 1e-15}
analysis: {error_correction_efficiency: 1.2}
