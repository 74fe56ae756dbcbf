rule find_minima:
    """The least value of each witness per photon number, from POVMs."""
    input:
        inputs_of("minima"),
        order=ancient(order_of("minima")),
    output:
        "results/minima/{digest}.h5",
    log:
        "results/logs/minima/{digest}.log",
    benchmark:
        "results/logs/minima/{digest}.tsv"
    threads: 1
    resources:
        mem_mb=doubling("minima", "mem_mb"),
        runtime=doubling("minima", "minutes"),
    shell:
        "{PYTHON:q} {SCRIPTS:q}/find_minima.py {input.order:q} {log:q} {output:q}"
