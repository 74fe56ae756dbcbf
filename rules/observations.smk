rule observe:
    """Simulated probabilities, or confidence intervals from counts."""
    input:
        order=ancient(order_of("observations")),
    output:
        "results/observations/{digest}.h5",
    log:
        "results/logs/observations/{digest}.log",
    threads: 1
    resources:
        mem_mb=doubling("observations", "mem_mb"),
        runtime=doubling("observations", "minutes"),
    shell:
        "{PYTHON:q} {SCRIPTS:q}/observe.py {input.order:q} {log:q} {output:q}"
