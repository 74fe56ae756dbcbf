rule present_study:
    """A study's figure, table and page."""
    input:
        inputs_of("study"),
        order=order_of("study"),
    output:
        png=report(
            "results/figures/{study}.png",
            caption="captions/study.rst",
            category="Figures alone",
            labels={"study": "{study}"},
        ),
        pdf="results/figures/{study}.pdf",
        table="results/tables/{study}.csv",
        page=report(
            "results/report/{study}.html",
            caption="captions/study.rst",
            category="Studies",
            labels={"study": "{study}"},
        ),
    log:
        "results/logs/study/{study}.log",
    threads: 1
    resources:
        mem_mb=doubling("study", "mem_mb"),
        runtime=doubling("study", "minutes"),
    params:
        caption=caption_of,
    shell:
        "{PYTHON:q} {SCRIPTS:q}/present_study.py {input.order:q} {log:q} {output:q}"


rule tabulate:
    """Every point with its parameters."""
    input:
        inputs_of("table"),
        order=order_of("table"),
    output:
        report(
            layout.KEY_RATES,
            caption="captions/key_rates.rst",
            category="Table of all points",
            labels={"file": "key_rates.csv"},
        ),
    log:
        "results/logs/table/key_rates.log",
    threads: 1
    resources:
        mem_mb=doubling("table", "mem_mb"),
        runtime=doubling("table", "minutes"),
    shell:
        "{PYTHON:q} {SCRIPTS:q}/tabulate.py {input.order:q} {log:q} {output:q}"


rule finish:
    """Removes stale results. It comes last, so that its error for a failed point loses nothing."""
    input:
        inputs_of("finish"),
        order=order_of("finish"),
    output:
        layout.FINISHED,
    log:
        "results/logs/finish/finish.log",
    retries: 0
    localrule: True
    shell:
        "{PYTHON:q} {SCRIPTS:q}/finish.py {input.order:q} {log:q} {output:q}"
