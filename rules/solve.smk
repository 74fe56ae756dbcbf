rule solve:
    """Key rates from POVMs, observations and bounds. Also writes each point's certificate."""
    input:
        inputs_of("solve"),
        order=ancient(order_of("solve")),
    output:
        "results/solve/{digest}.h5",
    log:
        "results/logs/solve/{digest}.log",
    benchmark:
        "results/logs/solve/{digest}.tsv"
    priority: 1
    threads: 1
    resources:
        mem_mb=doubling("solve", "mem_mb"),
        runtime=doubling("solve", "minutes"),
    shell:
        "{PYTHON:q} {SCRIPTS:q}/solve.py {input.order:q} {log:q} {output:q}"


rule restore_certificate:
    """Runs only for a certificate that was deleted."""
    input:
        inputs_of("certificate"),
        order=ancient(order_of("certificate")),
    output:
        "results/certificates/{digest}.h5",
    log:
        "results/logs/certificate/{digest}.log",
    threads: 1
    resources:
        mem_mb=doubling("certificate", "mem_mb"),
        runtime=doubling("certificate", "minutes"),
    shell:
        "{PYTHON:q} {SCRIPTS:q}/restore_certificate.py {input.order:q} {log:q} {output:q}"
