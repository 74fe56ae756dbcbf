# `qkdcore run` builds every study below, and writes results/key_rates.csv and results/figures/.
# After an edit it redoes only what the edit affects. Paths are relative to this file.

# These sections are the defaults of every study. A study, and then a curve, can override any single key.
receiver:                             # measure efficiencies from its entrance, dark counts in the dark
  scheme: passive                     # or active, whose detectors are H/D and V/A
  efficiency: mismatch/receiver.csv   # invented values: put your own table here (CSV, TSV or xlsx)
  efficiency_tolerance: 0             # 0.02 covers every true value within 2% of the listed one
  dark_count: 1e-6                    # per round and detector
channel:                              # simulated observations
  transmission: 0.5                   # or distance_km
  depolarization: 0.05
  resend_probability: 0.05            # how often Eve resends two photons
analysis:
  photons: 2                          # the threshold k: a higher one can give more key, and takes longer

studies:
  distance:                           # names results/figures/distance.png
    title: Key rate against distance
    sweep:                            # any numeric key, with a range or a list
      channel.distance_km: {from: 0, to: 150, step: 25}
    curves:
      - label: tightest bounds
      - label: the paper's bounds
        analysis: {bounds: paper}
    figure: {y_scale: log}

  # To sweep efficiencies, write a name of your choice in place of a number:
  # mismatch:
  #   receiver:
  #     scheme: active
  #     efficiency: {H/D: [0.2, eta2], V/A: [eta2, 0.2]}
  #   sweep:
  #     eta2: [0.1, 0.15, 0.2]

  # A grid takes every combination, and two entries give a heat map:
  # map:
  #   grid:
  #     channel.distance_km: [0, 50, 100]
  #     receiver.efficiency_tolerance: [0, 0.02, 0.05]

  # A decoy-state laser, and the forecast for a run of finite length:
  # laser:
  #   source:
  #     intensities:
  #       signal: {mean_photons: 0.5, probability: 0.7}
  #       decoy: {mean_photons: 0.15, probability: 0.2}
  #       vacuum: {mean_photons: 0, probability: 0.1}
  #   channel: {distance_km: 25, depolarization: 0.02, resend_probability: 0}
  #   sweep:
  #     finite.rounds: [1e8, 1e10, 1e12]
  #   figure: {x_scale: log}

  # To use measured counts in place of the channel:
  # measured:
  #   counts: {file: counts.csv}
