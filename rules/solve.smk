# A cached point stands for all its stages, so it must be of the same code in all.
SOLVE_CODE = code_of(
    "build_povm.py",
    "find_minima.py",
    "observe.py",
    "bound_photon_numbers.py",
    "solve.py",
)


rule solve:
    """Key rates from POVMs, observations and bounds. Their certificates join results/certificates/."""
    input:
        povm="results/povm/{study}/{curve}.h5",
        observations="results/observations/{study}/{curve}.h5",
        bounds="results/bounds/{study}/{curve}.h5",
        alices_minima=alices_minima,
        optimized=best_settings,
        params=params_as_file("solve", cites_certificates=True),
    output:
        "results/solve/{study}/{curve}.h5",
    log:
        "results/logs/solve/{study}/{curve}.log",
    benchmark:
        "results/benchmarks/solve/{study}/{curve}.tsv"
    priority: 1
    conda:
        "envs/qkdcore.yaml"
    threads: 1
    resources:
        mem_mb=doubling(megabytes),
        runtime=doubling(minutes),
    params:
        scenarios=digest_of(tasks.scenarios),
        code=SOLVE_CODE,
        command=command("solve.py", points, code=SOLVE_CODE),
    shell:
        "{params.command} 2> {log:q}"


rule restore_certificate:
    """Lets a certificate be a target. One that was deleted is proven again by the solve that cites it."""
    input:
        branch(
            lambda wildcards: Path(rules.restore_certificate.output[0].format(**wildcards)).exists(),
            then=[],
            otherwise="results/key_rates.csv",
        ),
    output:
        update("results/certificates/{name}.h5"),
    log:
        "results/logs/certificate/{name}.log",
    localrule: True
    conda:
        "envs/qkdcore.yaml"
    threads: 1
    shell:
        "ls {output:q} > {log:q} 2>&1"
