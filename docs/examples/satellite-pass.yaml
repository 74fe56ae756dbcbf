# One pass of a satellite at a height of 500 km. The losses are invented, not measured.
source:
  key_basis_probability: 0.8
  clock_rate_hz: 1e8
  intensities:
    signal: {mean_photons: 0.6, probability: 0.75}
    decoy: {mean_photons: 0.15, probability: 0.18}
    vacuum: {mean_photons: 0, probability: 0.07}
receiver:
  scheme: passive
  key_basis_probability: 0.8
  efficiency: {H: 0.5, V: 0.48, D: 0.5, A: 0.49}
  dark_count: 2e-7
channel:
  loss_db: satellite-pass.csv  # the loss against time
  time_range: [-150, 150]      # in seconds from the highest point
  depolarization: 0.02         # an error rate of 1%
finite:                        # the rounds follow from the time and the clock rate
  secrecy: 1e-10
analysis:
  error_correction_efficiency: 1.16
