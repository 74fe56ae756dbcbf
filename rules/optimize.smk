rule optimize:
    """The best parameters for each point of a curve that asks for them."""
    input:
        efficiencies=tables(*EFFICIENCY_KEYS),
        channel=tables(*CURVE_KEYS),
        params=params_as_file("optimize"),
    output:
        "results/optimize/{study}/{curve}.json",
    log:
        "results/logs/optimize/{study}/{curve}.log",
    benchmark:
        "results/benchmarks/optimize/{study}/{curve}.tsv"
    priority: 2
    conda:
        "envs/qkdcore.yaml"
    threads: 1
    resources:
        mem_mb=doubling(megabytes),
        runtime=doubling(minutes),
    params:
        scenarios=digest_of(tasks.scenarios),
        code=code_of("optimize.py"),
        command=command("optimize.py", points, code=code_of("optimize.py")),
    shell:
        "{params.command} 2> {log:q}"
