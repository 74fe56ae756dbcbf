rule scan_witness:
    """For a study of minima: the least value of its witness per photon number."""
    input:
        efficiencies=tables("receiver.efficiency"),
        params=params_as_file("scan_witness"),
    output:
        "results/witnesses/{study}/{curve}.h5",
    log:
        "results/logs/witnesses/{study}/{curve}.log",
    benchmark:
        "results/benchmarks/witnesses/{study}/{curve}.tsv"
    conda:
        "envs/qkdcore.yaml"
    threads: 1
    resources:
        mem_mb=lambda wildcards, attempt: 1000 * 2 ** (attempt - 1),
        runtime=lambda wildcards, attempt: 60 * 2 ** (attempt - 1),
    params:
        receiver=digest_of(tasks.scenarios),
        witness_and_photons=lambda wildcards: curve_of(wildcards).witness,
        code=code_of("scan_witness.py"),
        command=command("scan_witness.py", points),
    shell:
        "{params.command} 2> {log:q}"
