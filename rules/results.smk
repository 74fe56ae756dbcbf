rule present_study:
    """A study's figure, tables and page."""
    input:
        solved=for_each_curve("results/solve/{study}/{name}.h5", lambda study, _: study.has_rates),
        optimized=for_each_curve("results/optimize/{study}/{name}.json", lambda _, curve: curve.optimizes),
        observations=for_each_curve(
            "results/observations/{study}/{name}.h5", lambda study, _: study.style.squashing_line
        ),
        witnesses=for_each_curve("results/witnesses/{study}/{name}.h5", lambda _, curve: curve.witness),
        scored=scored_runs,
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
    benchmark:
        "results/benchmarks/study/{study}.tsv"
    wildcard_constraints:
        study="|".join(STUDIES),  # other figures and tables are not ours to make
    localrule: True
    conda:
        "envs/qkdcore.yaml"
    threads: 1
    params:
        study=lambda wildcards: digest(STUDIES[wildcards.study]),
        code=code_of("present_study.py"),
        caption=stored_caption,
        command=command("present_study.py", study_settings, depth=1),
    shell:
        "{params.command} 2> {log:q}"


rule tabulate:
    """Every point with its parameters."""
    input:
        tables=expand("results/tables/{study}.csv", study=STUDIES_OF_RATES),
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
    benchmark:
        "results/benchmarks/table/key_rates.tsv"
    localrule: True
    conda:
        "envs/qkdcore.yaml"
    threads: 1
    params:
        studies=STUDIES_OF_RATES,
        code=code_of("tabulate.py"),
        command=command("tabulate.py", depth=0),
    shell:
        "{params.command} 2> {log:q}"


rule finish:
    """Sums up. It comes last, so that its error for a point without a rate loses nothing."""
    input:
        key_rates="results/key_rates.csv",
        runs=expand("results/tables/{study}.csv", study=STUDIES_OF_RUNS),
        pages=expand("results/report/{study}.html", study=STUDIES),
        params=params_as_file("finish"),
    output:
        "results/summary.txt",
    log:
        "results/logs/finish/finish.log",
    benchmark:
        "results/benchmarks/finish/finish.tsv"
    retries: 0
    localrule: True
    conda:
        "envs/qkdcore.yaml"
    threads: 1
    params:
        studies=list(STUDIES),
        notes=NOTES_ON_RUNS,
        code=code_of("finish.py"),
        command=command("finish.py", depth=0, notes=NOTES_ON_RUNS),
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
    conda:
        "envs/qkdcore.yaml"
    threads: 1
    params:
        listing=listed_leftovers,
        command=command("prune.py", depth=0, names=NAMES_IN_USE),
    message:
        "As things stand, prune removes:{params.listing}"
    shell:
        "{params.command} 2> {log:q}"
