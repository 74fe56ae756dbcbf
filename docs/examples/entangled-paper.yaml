source: {clock_rate_hz: 1e8}
alice: {scheme: passive, efficiency: {H: 0.50, V: 0.45, D: 0.46, A: 0.48}, efficiency_tolerance: 0.01}
bob: {scheme: passive, efficiency: {H: 0.41, V: 0.46, D: 0.44, A: 0.42}, efficiency_tolerance: 0.01}
counts: {file: entangled-paper.csv}
finite:
analysis: {error_correction_efficiency: 1.16}
