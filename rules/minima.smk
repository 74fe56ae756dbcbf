rule find_minima:
    """The least value of each witness per photon number, from POVMs."""
    input:
        povm="results/povm/{study}/{curve}.h5",
        optimized=best_settings,
        params=params_as_file("find_minima"),
    output:
        "results/minima/{study}/{curve}.h5",
    log:
        "results/logs/minima/{study}/{curve}.log",
    benchmark:
        "results/benchmarks/minima/{study}/{curve}.tsv"
    conda:
        "envs/qkdcore.yaml"
    threads: 1
    resources:
        mem_mb=doubling(megabytes),
        runtime=doubling(minutes),
    params:
        analyses=digest_of(tasks.minima),  # the optics, the dark counts and the threshold
        code=code_of("find_minima.py"),
        command=command("find_minima.py", points),
    shell:
        "{params.command} 2> {log:q}"
