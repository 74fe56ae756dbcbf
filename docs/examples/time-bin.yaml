# A time-bin link with one decoy, over 100 km of fibre. time-bin-run.csv is a simulated run of it.
source:
  states: {H: H, V: V, D: D}   # the early bin, the late bin, and both with the same phase
  key_basis_probability: 0.9
  clock_rate_hz: 1e9
  intensities:
    signal: {mean_photons: 0.5, probability: 0.7}
    decoy: {mean_photons: 0.2, probability: 0.3}
receiver:
  scheme: time_bin
  monitor_share: 0.2           # of the light, to the interferometer
  efficiency: {data: 0.6, monitor: 0.5}
  dark_count: 1e-7             # per time slot
  hold_off_ns: 50              # any click switches both detectors off for this long
channel:
  distance_km: 100
  depolarization: 0.02         # an error rate of 1%
finite:
  rounds: 1e11
analysis:
  error_correction_efficiency: 1.16
