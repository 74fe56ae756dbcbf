rule observe:
    """Simulated probabilities, or confidence intervals from counts."""
    input:
        efficiencies=tables(*EFFICIENCY_KEYS),
        channel=tables(*CURVE_KEYS),
        counts=tables("counts.file"),
        optimized=best_settings,
        params=params_as_file("observe"),
    output:
        "results/observations/{study}/{curve}.h5",
    log:
        "results/logs/observations/{study}/{curve}.log",
    benchmark:
        "results/benchmarks/observations/{study}/{curve}.tsv"
    localrule: True
    conda:
        "envs/qkdcore.yaml"
    threads: 1
    params:
        experiments=digest_of(tasks.observations),  # the source, the receiver, and the channel or counts
        code=code_of("observe.py"),
        command=command("observe.py", points),
    shell:
        "{params.command} 2> {log:q}"
