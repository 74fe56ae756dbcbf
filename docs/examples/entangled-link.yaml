source:
  clock_rate_hz: 1e8           # pump pulses in a second
  pairs_per_round: 0.03        # only for the simulated channel
alice:
  scheme: passive
  efficiency: entangled-alice.csv
  dark_count: 1e-7
bob:
  scheme: passive
  efficiency: entangled-bob.csv
  dark_count: 1e-7
channel:
  alice_loss_db: 2             # from the source to Alice
  loss_db: 15                  # from the source to Bob
  depolarization: 0.02         # an error rate of 1%, before accidental coincidences
finite:
  rounds: 1e10
analysis:
  error_correction_efficiency: 1.16
