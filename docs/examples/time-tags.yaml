# A passive receiver with four free-running detectors. time-tags.py simulates a run of it.
source:
  clock_rate_hz: 1e8
  intensities:
    signal: {mean_photons: 0.5, probability: 0.6}
    decoy: {mean_photons: 0.12, probability: 0.3}
    vacuum: {mean_photons: 0, probability: 0.1}
receiver:
  scheme: passive
  efficiency: {H: 0.5, V: 0.5, D: 0.5, A: 0.5}
  dark_count: 1e-6             # per round
  dead_time_ns: 30             # until a detector has fully recovered
channel:
  transmission: 0.2
  depolarization: 0.01
finite:
  rounds: 1e7
