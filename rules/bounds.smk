rule bound_photon_numbers:
    """The bounds b_k, from minima and observations."""
    input:
        minima="results/minima/{study}/{curve}.h5",
        observations="results/observations/{study}/{curve}.h5",
        optimized=best_settings,
        params=params_as_file("bound_photon_numbers"),
    output:
        "results/bounds/{study}/{curve}.h5",
    log:
        "results/logs/bounds/{study}/{curve}.log",
    benchmark:
        "results/benchmarks/bounds/{study}/{curve}.tsv"
    localrule: True
    conda:
        "envs/qkdcore.yaml"
    threads: 1
    params:
        analyses_and_experiments=digest_of(tasks.bounds),
        code=code_of("bound_photon_numbers.py"),
        command=command("bound_photon_numbers.py", points),
    shell:
        "{params.command} 2> {log:q}"
