rule bound_photon_numbers:
    """The bounds b_k, from minima and observations."""
    input:
        inputs_of("bounds"),
        order=ancient(order_of("bounds")),
    output:
        "results/bounds/{digest}.h5",
    log:
        "results/logs/bounds/{digest}.log",
    threads: 1
    resources:
        mem_mb=doubling("bounds", "mem_mb"),
        runtime=doubling("bounds", "minutes"),
    shell:
        "{PYTHON:q} {SCRIPTS:q}/bound_photon_numbers.py {input.order:q} {log:q} {output:q}"
