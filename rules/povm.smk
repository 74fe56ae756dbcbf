rule build_povm:
    """Bob's operators, per receiver."""
    input:
        order=ancient(order_of("povm")),
    output:
        "results/povm/{digest}.h5",
    log:
        "results/logs/povm/{digest}.log",
    threads: 1
    resources:
        mem_mb=doubling("povm", "mem_mb"),
        runtime=doubling("povm", "minutes"),
    shell:
        "{PYTHON:q} {SCRIPTS:q}/build_povm.py {input.order:q} {log:q} {output:q}"
