rule build_povm:
    """The operators of Bob's receivers, or in CURVE.alice those of Alice's stations."""
    input:
        efficiencies=own_efficiencies,
        optimized=best_settings,
        params=params_as_file("build_povm"),
    output:
        "results/povm/{study}/{curve}.h5",
    log:
        "results/logs/povm/{study}/{curve}.log",
    benchmark:
        "results/benchmarks/povm/{study}/{curve}.tsv"
    localrule: True
    conda:
        "envs/qkdcore.yaml"
    threads: 1
    params:
        optics=digest_of(tasks.povm),  # the efficiencies with their tolerances, and Bob's basis probability
        code=code_of("build_povm.py"),
        command=command("build_povm.py", points),
    shell:
        "{params.command} 2> {log:q}"
