"""What a study shows and what it rests on, in words."""

import re

from qkdcore._report.explain import assumptions
from qkdcore._workflow.study import Study

_MOST_SENTENCES = 30  # a sweep over an assumed number has one for each point


def summary(study: Study) -> str:
    if study.witness:
        event = study.witness.replace("_", " ")
        return (
            f"The least {event} probability over all states of n photons, in floating point. "
            "Each key rate's certificate proves the minima that it uses."
        )
    return (
        "Certified lower bounds on the asymptotic key rate, in bits per round. "
        "A point that could not be certified is marked, and has no rate."
    )


def study_assumptions(study: Study) -> list[str]:
    """Each assumption once, with the curves that make it unless all do."""
    if study.witness:
        return [
            "The detectors have exactly the listed efficiencies and dark counts, and modes do not interfere."
        ]
    made_by: dict[str, dict[str, None]] = {}
    for curve in study.curves:
        for point in curve.points:
            for sentence in assumptions(point.scenario):
                made_by.setdefault(sentence, {})[": ".join(filter(None, (curve.panel, curve.label)))] = None
    sentences = [
        sentence if len(curves) == len(study.curves) else f"{sentence} (Only for {'; '.join(curves)}.)"
        for sentence, curves in sorted(made_by.items(), key=lambda entry: "cut-off" not in entry[0])
    ]
    if len(sentences) > _MOST_SENTENCES:
        sentences[_MOST_SENTENCES:] = ["There are more: key_rates.csv lists those of each point."]
    return sentences


def caption(study: Study) -> str:
    """As reStructuredText, for Snakemake's report."""
    bullets = "\n".join(f"- {_literal(sentence)}" for sentence in study_assumptions(study))
    return f"**{_literal(study.title)}**\n\n{_literal(summary(study))}\n\nAssumptions:\n\n{bullets}\n"


def _literal(text: str) -> str:
    return re.sub(r"[^\w\s]|_", r"\\\g<0>", text)
