rule present_study:
    """A study's figure, tables and page."""
    input:
        solved=curve_files(
            "results/solve/{study}/{curve}.h5", lambda study, curve: study.has_rates
        ),
        minima=curve_files(
            "results/minima/{study}/{curve}.h5", lambda study, curve: study.witness
        ),
        optimized=curve_files(
            "results/optimize/{study}/{curve}.json",
            lambda study, curve: curve.optimizes,
        ),
        observations=curve_files(
            "results/observations/{study}/{curve}.h5",
            lambda study, curve: study.style.squashing_line,
        ),
        scored=lambda wildcards: expand(
            "results/runs/{study}/{run}.json",
            study=wildcards.study,
            run=RUNS[wildcards.study],
        ),
        params=params_as_file("present_study"),
    output:
        png=report(
            "results/figures/{study}.png",
            caption="captions/study.rst",
            category="Figures alone",
            labels={"study": "{study}"},
        ),
        pdf="results/figures/{study}.pdf",
        table="results/tables/{study}.csv",
        arrays="results/tables/{study}.h5",
        page=report(
            "results/report/{study}.html",
            caption="captions/study.rst",
            category="Studies",
            labels={"study": "{study}"},
        ),
    log:
        "results/logs/study/{study}.log",
    localrule: True
    params:
        study=lambda wildcards: digest(STUDIES[wildcards.study]),
        code=code_of("present_study.py"),
        caption=lambda wildcards, input: caption(STUDIES[wildcards.study]),
        command=command("present_study.py", study_settings),
    shell:
        "{params.command} 2> {log:q}"


rule tabulate:
    """Every point with its parameters."""
    input:
        tables=expand(
            "results/tables/{study}.csv",
            study=studies_with(lambda study: study.has_rates),
        ),
        params=params_as_file("tabulate"),
    output:
        report(
            "results/key_rates.csv",
            caption="captions/key_rates.rst",
            category="Table of all points",
            labels={"file": "key_rates.csv"},
        ),
    log:
        "results/logs/table/key_rates.log",
    localrule: True
    params:
        studies=studies_with(lambda study: study.has_rates),
        code=code_of("tabulate.py"),
        command=command("tabulate.py"),
    shell:
        "{params.command} 2> {log:q}"


rule finish:
    """Sums up. It comes last, so that its error for a point without a rate loses nothing."""
    input:
        key_rates="results/key_rates.csv",
        runs=expand(
            "results/tables/{study}.csv",
            study=studies_with(lambda study: study.runs is not None),
        ),
        pages=expand("results/report/{study}.html", study=STUDIES),
        params=params_as_file("finish"),
    output:
        "results/summary.txt",
    log:
        "results/logs/finish/finish.log",
    retries: 0
    localrule: True
    params:
        studies=list(STUDIES),
        code=code_of("finish.py"),
        command=command("finish.py"),
    shell:
        "{params.command} 2> {log:q}"


rule prune:
    """Builds the config, and then removes and lists what it no longer asks for. Nothing else deletes."""
    input:
        key_rates="results/key_rates.csv",
        pages=expand("results/report/{study}.html", study=STUDIES),
    log:
        "results/logs/prune/prune.log",
    localrule: True
    params:
        listing=lambda wildcards, input: list_leftovers(input.key_rates),
        command=command("prune.py", names=names_in_use()),
    message:
        "As things stand, prune removes {params.listing}"
    shell:
        "{params.command} 2> {log:q}"
