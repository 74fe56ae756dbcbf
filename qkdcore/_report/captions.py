"""What a study shows and what it rests on, in words."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from qkdcore._report.quantities import stated
from qkdcore._result import Assumption
from qkdcore._store.stages import Failure
from qkdcore._study import Point, Rated, Scored, Study, has_simulated_counts, is_forecast

_MOST_VARIANTS = 6  # a sweep over an assumed number has one for each point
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
    scenarios = study.scenarios
    sentences = {
        "Certified lower bounds on the asymptotic key rate, in bits per round.": not all(
            map(is_forecast, scenarios)
        ),
        "Each finite length, and its bits per round, is a forecast for a planned run: only a measured run, "
        "scored by that plan, has a key length that may be used.": any(each.finite for each in scenarios),
        "A rate from a table without multiple clicks takes them from a simulation. It is a forecast, and no "
        "security claim.": any(map(has_simulated_counts, scenarios)),
        "Optimized points use the best parameters of a search.": any(c.optimizes for c in study.curves),
        "A point that could not be certified is marked, and has no rate.": True,
    }
    return " ".join(sentence for sentence, applies in sentences.items() if applies)


def place(study: Study, point: Point) -> str:
    """In words, by as few of its swept keys as tell it from the other points."""
    keys: list[str] = []
    for axis in study.axes:
        keys += [key for key, values in axis.items() if len(set(values)) == len(values)][:1] or axis
    return ", ".join(stated(key, point.swept[key]) for key in keys)


def minima_assumptions() -> dict[str, str]:
    return {
        "efficiencies": "The detectors have exactly the listed efficiencies and dark counts.",
        "independent_modes": "Modes do not interfere in the receiver.",
    }


def rate_assumptions(study: Study, curves: Sequence[Sequence[Rated]]) -> dict[str, str]:
    """Those of the scenarios that were certified, which an optimization has changed."""
    return _together(
        {
            curve.title: {
                place(study, each.point): each.result.named_assumptions
                for each in rated
                if not isinstance(each.result, Failure)
            }
            for curve, rated in zip(study.curves, curves, strict=True)
        }
    )


def run_assumptions(lengths: Sequence[Scored]) -> dict[str, str]:
    runs = {
        Path(each.run.file).name: each.result.named_assumptions
        for each in lengths
        if not isinstance(each.result, Failure)
    }
    assumed = _together({"": runs})
    if len(runs) > 1:
        assumed = {name: text for name, text in assumed.items() if name.partition(" ")[0] != "leak"}
        assumed["leak"] = (
            "In each run, all messages of error correction, in both directions, hold at most the leak that "
            "the table gives for that run, a limit that was set from public data alone."
        )
    return assumed


def _together(curves: Mapping[str, Mapping[str, Sequence[Assumption]]]) -> dict[str, str]:
    """From the assumptions by curve and point: each once by its name, with who makes it unless all do."""
    curves = {title: points for title, points in curves.items() if points}
    made_by: dict[str, dict[str, dict[str, list[str]]]] = {}
    for title, points in curves.items():
        for point, items in points.items():
            for item in items:
                makers = made_by.setdefault(item["name"], {}).setdefault(item["text"], {})
                makers.setdefault(title, []).append(point)

    def only_for(makers: Mapping[str, list[str]]) -> str:
        points, *others = makers.values()
        if others and makers.keys() == curves.keys() and all(each == points for each in others):
            everywhere = all(len(points) == len(each) for each in curves.values())
            return "" if everywhere else f" (Only for {_some(points)}.)"
        places = [
            ": ".join(filter(None, (title, "" if len(points) == len(curves[title]) else _some(points))))
            for title, points in makers.items()
        ]
        return "" if places == list(curves) else f" (Only for {_some(places)}.)"

    assumed: dict[str, str] = {}
    for name in sorted(made_by, key=lambda name: name != "photon_cutoff"):
        texts = [text + only_for(makers) for text, makers in made_by[name].items()]
        if len(texts) > _MOST_VARIANTS:
            texts = [f"{texts[0]} For the other points' numbers, see the study's CSV table."]
        assumed |= {name if len(texts) == 1 else f"{name} ({n})": text for n, text in enumerate(texts, 1)}
    return assumed


def _some(names: Sequence[str]) -> str:
    listed = "; ".join(names[:_MOST_VARIANTS])
    return f"{listed}; and {len(names) - _MOST_VARIANTS:,} more" if len(names) > _MOST_VARIANTS else listed


def readers_notes(studies: Iterable[Study]) -> list[str]:
    """What the readers of the config and its tables want the user to know, each once."""
    noted_in: dict[str, dict[str, None]] = {}
    for study in studies:
        for note in (*study.notes, *(note for scenario in study.scenarios for note in scenario.notes)):
            noted_in.setdefault(note, {})[study.name] = None
    lines = [f"Note ({', '.join(names)}): {note}" for note, names in noted_in.items()]
    if len(lines) > _MOST_NOTES:
        lines[_MOST_NOTES:] = ["There are more notes: key_rates.csv lists those of each point."]
    return lines


def caption(study: Study, assumed: Iterable[str]) -> str:
    """As reStructuredText, for Snakemake's report."""
    bullets = "\n".join(f"- {_literal(sentence)}" for sentence in assumed)
    return f"**{_literal(study.title)}**\n\n{_literal(summary(study))}\n\nAssumptions:\n\n{bullets}\n"


def _literal(text: str) -> str:
    return re.sub(r"[^\w\s]|_", r"\\\g<0>", text)
