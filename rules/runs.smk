rule score_run:
    """The key length of one measured run, under a plan that was fixed before it."""
    input:
        plan=lambda wildcards: users_files(run_of(wildcards).plan),
        counts=lambda wildcards: users_files(run_of(wildcards).file),
        params=params_as_file("score_run", cites_certificates=True),
    output:
        "results/runs/{study}/{run}.json",
    log:
        "results/logs/runs/{study}/{run}.log",
    benchmark:
        "results/benchmarks/runs/{study}/{run}.tsv"
    conda:
        "envs/qkdcore.yaml"
    threads: 1
    resources:
        mem_mb=doubling(megabytes, run_of),
        runtime=doubling(minutes, run_of),
    params:
        files_and_leak=lambda wildcards: digest(run_of(wildcards)),
        code=code_of("score_run.py"),
        command=command("score_run.py", lambda wildcards: {"run": vars(run_of(wildcards))}),
    shell:
        "{params.command} 2> {log:q}"
