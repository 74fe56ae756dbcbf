"""What a study shows and what it rests on, in words."""

import re
from collections.abc import Iterable

from qkdcore._report.assumptions import assumptions
from qkdcore._workflow.studies.study import Study

_MOST_SENTENCES = 30  # a sweep over an assumed number has one for each point
_MOST_NOTES = 10


def summary(study: Study) -> str:
    if study.witness:
        event = study.witness.replace("_", " ")
        return (
            f"The least {event} probability over all states of n photons, in floating point. "
            "Each key rate's certificate proves the minima that it uses."
        )
    if study.runs is not None:
        return (
            "The certified key length of each measured run, in bits, under one plan and with the leak that "
            "was given for it. A run that was refused is marked, and has no length."
        )
    finite = {bool(scenario.finite) for scenario in study.scenarios}
    sentences = {
        "Certified lower bounds on the asymptotic key rate, in bits per round.": False in finite,
        "Each finite length, and its bits per round, is a forecast for a planned run: only a measured run, "
        "scored by that plan, has a key length that may be used.": True in finite,
        "Optimized points use the best settings that a search found.": any(c.optimizes for c in study.curves),
        "A point that could not be certified is marked, and has no rate.": True,
    }
    return " ".join(sentence for sentence, applies in sentences.items() if applies)


def study_assumptions(study: Study) -> list[str]:
    """Each assumption once, with the curves that make it unless all do."""
    if study.witness:
        return [
            "The detectors have exactly the listed efficiencies and dark counts, and modes do not interfere."
        ]
    if study.runs is not None:
        return ["The plan was fixed before these runs were measured, and each leak covers all that was sent."]
    made_by: dict[str, dict[str, None]] = {}
    for curve in study.curves:
        for point in curve.points:
            for sentence in assumptions(point.scenario):
                made_by.setdefault(sentence, {})[curve.title] = None
    sentences = [
        sentence if len(curves) == len(study.curves) else f"{sentence} (Only for {'; '.join(curves)}.)"
        for sentence, curves in sorted(made_by.items(), key=lambda entry: "cut-off" not in entry[0])
    ]
    if len(sentences) > _MOST_SENTENCES:
        sentences[_MOST_SENTENCES:] = ["There are more: key_rates.csv lists those of each point."]
    return sentences


def readers_notes(studies: Iterable[Study]) -> list[str]:
    """What the readers of the config and its tables want the user to know, each once."""
    noted_in: dict[str, dict[str, None]] = {}
    for study in studies:
        for note in (note for scenario in study.scenarios for note in scenario.notes):
            noted_in.setdefault(note, {})[study.name] = None
    lines = [f"Note ({', '.join(names)}): {note}" for note, names in noted_in.items()]
    if len(lines) > _MOST_NOTES:
        lines[_MOST_NOTES:] = ["There are more notes: key_rates.csv lists those of each point."]
    return lines


def caption(study: Study) -> str:
    """As reStructuredText, for Snakemake's report."""
    bullets = "\n".join(f"- {_literal(sentence)}" for sentence in study_assumptions(study))
    return f"**{_literal(study.title)}**\n\n{_literal(summary(study))}\n\nAssumptions:\n\n{bullets}\n"


def _literal(text: str) -> str:
    return re.sub(r"[^\w\s]|_", r"\\\g<0>", text)
