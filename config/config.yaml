# yaml-language-server: $schema=config.schema.json

# These studies begin with the eight data figures of Zhang, Coles, Winick, Lin and Lütkenhaus,
# arXiv:2004.04383. In qkdcore's manual, docs/guides/paper-figures.md says how to read them, and
# docs/reference/workflow.md describes every key.

# Defaults for every study. A study, and then a curve, can override any single key.
parameters: {eta1: 0.2, eta2: 0.18}
channel: {transmission: 0.5, depolarization: 0.05, resend_probability: 0.05}

studies:
  double_click_minima:  # the paper's Figure 3
    title: Least double-click probability, active scheme, two modes, η₁ = 1
    receiver: &active_two_modes
      scheme: active
      efficiency:
        H/D: [eta1, eta2]
        V/A: [eta2, eta1]
    parameters: {eta1: 1}
    minima: {witness: double_click, max_photons: 12}
    curves: &mismatches
      - {label: η₂ = 1, parameters: {eta2: 1}}
      - {label: η₂ = 0.8, parameters: {eta2: 0.8}}
      - {label: η₂ = 0.6, parameters: {eta2: 0.6}}
      - {label: η₂ = 0.4, parameters: {eta2: 0.4}}
      - {label: η₂ = 0.2, parameters: {eta2: 0.2}}

  effective_error_minima:  # the paper's Figure 4
    title: Least effective-error probability, active scheme, two modes, η₁ = 1
    receiver: *active_two_modes
    parameters: {eta1: 1}
    minima: {witness: effective_error, max_photons: 12}
    curves: *mismatches

  cross_click_minima:  # the paper's Figure 5
    title: Least cross-click probability, passive scheme, four modes, η₁ = 1
    receiver: &passive_four_modes
      scheme: passive
      efficiency:
        H: [eta1, eta2, eta2, eta2]
        V: [eta2, eta1, eta2, eta2]
        D: [eta2, eta2, eta1, eta2]
        A: [eta2, eta2, eta2, eta1]
    parameters: {eta1: 1}
    minima: {witness: cross_click, max_photons: 7}
    curves: *mismatches

  trade_off:  # the paper's Figure 6
    title: Loss in the detectors against loss in the channel, at tη = 0.1 and without mismatch
    analysis: {method: cutoff, photons: 2}
    sweep:  # the two lists move together
      eta: [0.1, 0.125, 0.16, 0.2, 0.25, 0.3125, 0.4, 0.5, 0.625, 0.8, 1]
      channel.transmission: [1, 0.8, 0.625, 0.5, 0.4, 0.32, 0.25, 0.2, 0.16, 0.125, 0.1]
    curves:
      - label: active
        receiver: {scheme: active, efficiency: {H/D: [eta], V/A: [eta]}}
      - label: passive
        receiver: {scheme: passive, efficiency: {H: [eta], V: [eta], D: [eta], A: [eta]}}
    figure: {x_label: "Detector efficiency η, with tη = 0.1", squashing_line: true}

  active_mismatch:  # the paper's Figure 7
    title: Active scheme, key rate against mismatch at η₁ = 0.2 and t = 0.5
    sweep: &eta2_sweep
      eta2: [0.04, 0.06, 0.07, 0.08, 0.09, 0.1, 0.12, 0.14, 0.16, 0.18, 0.2]
    curves: &active_curves
      - label: 1 mode, cut-off
        receiver: &active_one_mode {scheme: active, efficiency: {H/D: [eta1], V/A: [eta2]}}
        analysis: {method: cutoff}
      - {label: "1 mode, flag states, k = 2", receiver: *active_one_mode, analysis: &paper {bounds: paper}}
      - {label: "2 modes, cut-off", receiver: *active_two_modes, analysis: {method: cutoff}}
      - {label: "2 modes, flag states, k = 2", receiver: *active_two_modes, analysis: *paper}
    figure: &against_eta2 {x_label: "Lower detector efficiency η₂, with η₁ = 0.2"}

  active_distance:  # the paper's Figure 8
    title: Active scheme, key rate against distance at η₁ = 0.2 and η₂ = 0.18
    sweep: &distance_sweep
      channel.distance_km: [0, 5, 10, 20, 30, 45, 60, 80, 120, 160, 200]
    curves: *active_curves
    figure: {y_scale: log}

  passive_mismatch:  # the paper's Figure 9
    title: Passive scheme, key rate against mismatch at η₁ = 0.2 and t = 0.5
    sweep: *eta2_sweep
    curves: &passive_curves
      - label: 1 mode, cut-off
        receiver: &passive_one_mode
          scheme: passive
          efficiency: {H: [eta1], V: [eta2], D: [eta2], A: [eta2]}
        analysis: {method: cutoff}
      - {label: "1 mode, flag states, k = 2", receiver: *passive_one_mode, analysis: *paper}
      - {label: "1 mode, flag states, k = 1", receiver: *passive_one_mode, analysis: &paper_1 {bounds: paper, photons: 1}}
      - {label: "4 modes, cut-off", receiver: *passive_four_modes, analysis: {method: cutoff}}
      - {label: "4 modes, flag states, k = 2", receiver: *passive_four_modes, analysis: *paper}
      - {label: "4 modes, flag states, k = 1", receiver: *passive_four_modes, analysis: *paper_1}
    figure: *against_eta2

  passive_distance:  # the paper's Figure 10
    title: Passive scheme, key rate against distance at η₁ = 0.2 and η₂ = 0.18
    sweep: *distance_sweep
    curves: *passive_curves
    figure: {y_scale: log}

  # End of the paper's studies. `qkdcore init --paper` copies this file up to here.

  # A table to edit: invented values for three spatial modes of a passive receiver.
  own_table:
    title: Key rate against distance for the table in config/mismatch/example.csv
    receiver: {scheme: passive, efficiency: mismatch/example.csv, dark_count: 1e-7}
    sweep:
      channel.distance_km: {from: 0, to: 200, step: 20}
    curves:
      - {label: tightest bounds}
      - {label: the paper's bounds, analysis: *paper}
    figure: {y_scale: log}

  # A cut-off solve finds an attack that Eve can carry out, so no valid bound lies above its curve.
  comparison:
    title: The paper's analysis, the tightest bounds, and an explicit attack that caps both
    sweep: *eta2_sweep
    curves:
      - panel: &left Active, 2 modes
        label: explicit attack, an upper limit
        receiver: *active_two_modes
        analysis: {method: cutoff, photons: 6}
      - {panel: *left, label: "qkdcore, bounds: best", receiver: *active_two_modes}
      - {panel: *left, label: "the paper's analysis, k = 2", receiver: *active_two_modes, analysis: *paper}
      - panel: &right Passive, 4 modes
        label: explicit attack, an upper limit
        receiver: *passive_four_modes
        analysis: {method: cutoff, photons: 2}
      - {panel: *right, label: "qkdcore, bounds: best", receiver: *passive_four_modes}
      - {panel: *right, label: "the paper's analysis, k = 1", receiver: *passive_four_modes, analysis: *paper_1}
    figure: *against_eta2

  mismatch_map:
    title: Active scheme, two modes, key rate against distance and mismatch at η₁ = 0.2
    receiver: *active_two_modes
    grid:  # every combination
      channel.distance_km: {from: 0, to: 100, step: 20}
      eta2: {from: 0.1, to: 0.2, step: 0.025}
    curves: [{label: the paper's analysis, analysis: *paper}]
    figure: {y_label: "Lower detector efficiency η₂", y_scale: log}

  decoy_distance:
    title: Decoy-state laser, active scheme, key rate against distance with and without mismatch
    source: &laser
      key_basis_probability: 0.8
      intensities:
        signal: {mean_photons: 0.5, probability: 0.7}
        decoy: {mean_photons: 0.15, probability: 0.2}
        weakest: {mean_photons: 0.0002, probability: 0.1}
    receiver: &biased {<<: *active_two_modes, dark_count: 6e-7, key_basis_probability: 0.8}
    channel: &fibre {depolarization: 0.02, resend_probability: 0}
    analysis: &realistic {error_correction_efficiency: 1.16}
    sweep: &to_the_limit
      channel.distance_km: {from: 0, to: 200, step: 25}
    curves:
      - {label: no mismatch, receiver: {efficiency: {H/D: [eta1], V/A: [eta1]}}}
      - {label: "2 modes, η₂ = 0.18"}
      - {label: "2 modes, η₂ = 0.1", parameters: {eta2: 0.1}}
    figure: {y_scale: log}

  finite_distance:
    title: Decoy-state laser, two modes at η₂ = 0.18, key per pulse against distance and block size
    source: *laser
    receiver: *biased
    channel: *fibre
    analysis: *realistic
    sweep: *to_the_limit
    curves:
      - {label: asymptotic}
      - {label: 10¹² pulses, finite: {rounds: 1e12}}
      - {label: 10¹⁰ pulses, finite: {rounds: 1e10}}
      - {label: 10⁸ pulses, finite: {rounds: 1e8}}
    figure: {y_scale: log}

  # Eve can inject up to about 1e20 photons a second before the fibre is damaged: 1e11 a round at 1 GHz.
  # The isolation is all that they lose on their way to the encoder and back out.
  isolation_distance:
    title: Decoy-state laser at 1 GHz, key rate against distance and isolation, with 10¹¹ photons injected a round
    source:
      key_basis_probability: 0.8
      clock_rate_hz: 1e9
      intensities:  # Trojan light also shows the intensity, so only one of them may make key
        signal: {mean_photons: 0.5, probability: 0.7}
        decoy: {mean_photons: 0.15, probability: 0.2, makes_key: false}
        weakest: {mean_photons: 0.0002, probability: 0.1, makes_key: false}
    receiver: *biased
    channel: *fibre
    analysis: *realistic
    sweep: *to_the_limit
    curves:
      - {label: perfect isolation}
      - {label: "200 dB of isolation: 10⁻⁹ photons return", source: {side_channels: {trojan_photons: 1e-9}}}
      - {label: "180 dB of isolation: 10⁻⁷ photons return", source: {side_channels: {trojan_photons: 1e-7}}}
      - {label: "160 dB of isolation: 10⁻⁵ photons return", source: {side_channels: {trojan_photons: 1e-5}}}
    figure: {y_scale: log}

  # With a section `alice`, both stations measure, and the source between them is not trusted.
  entangled_loss:
    title: Entangled pairs, two passive stations, key rate against loss with and without mismatch
    source: {pairs_per_round: 0.05}
    alice: &station {scheme: passive, efficiency: {H: [eta1], V: [eta2], D: [eta2], A: [eta2]}, dark_count: 1e-6}
    receiver: *station
    parameters: {eta1: 0.5}
    channel: {<<: *fibre, alice_loss_db: 2}
    analysis: *realistic
    sweep:
      channel.loss_db: [0, 10, 20, 30, 35, 40, 45]
    curves:
      - {label: "no mismatch: all at 0.375", parameters: {eta1: 0.375, eta2: 0.375}}
      - {label: "mismatch: H at 0.5, the others at 0.25", parameters: {eta2: 0.25}}
    figure: {x_label: "Loss on the way to Bob (dB), with 2 dB to Alice", y_scale: log}
