# A link as a paper might describe it. paper-table.csv is simulated, not measured.
source:
  key_basis_probability: 0.8
  intensities:
    signal: {mean_photons: 0.5, probability: 0.7}
    decoy: {mean_photons: 0.15, probability: 0.2}
    vacuum: {mean_photons: 0, probability: 0.1}
receiver:
  scheme: passive
  key_basis_probability: 0.8
  efficiency: {H: 0.5, V: 0.5, D: 0.5, A: 0.5}
  optics: unknown              # the paper does not say how good its polarizers are
  dark_count: 1e-6             # "below 2e-6" is the range from 0 to 2e-6
  dark_count_tolerance: 1
counts:
  file: paper-table.csv
finite:                        # the rounds are those of the table
analysis:
  error_correction_efficiency: 1.16
