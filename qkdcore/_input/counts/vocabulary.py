"""What the headings of a table of counts name, for one source and one receiver."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

from qkdcore._input import names
from qkdcore._input.tables.cells import holds_number
from qkdcore._model.layout import Layout
from qkdcore._model.scenario import Receiver, Scheme, Source

Namer = Callable[[str], str | None]

NO_CLICK = "none"


def named(cells: Iterable[str], name_of: Namer) -> set[str]:
    return {name for cell in cells if cell and not holds_number(cell) and (name := name_of(cell))}


def veto_columns(receiver: Receiver) -> tuple[str, ...]:
    if not receiver.dead_time_ns:
        return ()
    return (names.FOLLOWED, names.VETOED_CLICKS) if receiver.afterpulse_probability else (names.FOLLOWED,)


@dataclass(frozen=True)
class Vocabulary:
    scheme: Scheme
    layout: Layout
    source: Source
    spellings: tuple[str, ...] = ()  # of the source's states, if the table's letters were translated
    veto_columns: tuple[str, ...] = ()  # those that a table must have
    unswapped: Layout | None = None  # of a table that does not tell when the detectors were exchanged

    @classmethod
    def of(cls, receiver: Receiver, source: Source) -> "Vocabulary":
        return cls(
            receiver.scheme,
            receiver.layout,
            source,
            veto_columns=veto_columns(receiver),
            unswapped=replace(receiver, swap_detectors=False).layout if receiver.swap_detectors else None,
        )

    @cached_property
    def side_counts(self) -> frozenset[str]:
        """The columns that count no rounds. An output keeps its name, even if that is one of theirs."""
        return frozenset(names.SIDE_COUNTS).difference(self.outputs)

    @property
    def is_lettered(self) -> bool:
        return self.scheme in names.LETTERED_DETECTORS

    @cached_property
    def outputs(self) -> tuple[str, ...]:
        return tuple(output.name for output in self.layout.outputs)

    @cached_property
    def no_clicks(self) -> tuple[str, ...]:
        """One for each setting."""
        return self.layout.names_in("none")

    def state(self, heading: str) -> str | None:
        """One of the source's states, or else a letter that it never sends."""
        spellings = self.spellings or self.source.states
        if spelt := names.find_name(heading, spellings, names.AROUND_STATE):
            return self.source.states[spellings.index(spelt)]
        return names.state_name(heading)

    def outcome(self, heading: str) -> str | None:
        """Any outputs that clicked together, whether or not they can; no click; or a sum such as `sent`."""
        return self._rounds(heading) or self._side_count(heading)

    def sifted(self, heading: str) -> str | None:
        return names.sifted_name(heading) or self._side_count(heading)

    def _side_count(self, heading: str) -> str | None:
        name = names.side_count_name(heading)
        return name if name in self.side_counts and not self.state(heading) else None

    def _rounds(self, heading: str) -> str | None:
        if self.is_lettered:
            swapped = names.swapped_outcome(heading) if self.layout.twins else None
            return swapped or names.outcome_name(heading)
        if clicked := self._clicked(heading):
            return self.layout.joiner.join(name for name in self.outputs if name in clicked)
        if silent := names.find_name(heading, (*self.no_clicks, NO_CLICK), frozenset()):
            return silent
        if (said := names.silent_setting(heading)) is None:
            return names.sum_name(heading)
        if not said:
            return NO_CLICK
        settings = ["".join(names.words(name)) for name in self.layout.settings]
        return self.no_clicks[settings.index(said)] if settings.count(said) == 1 else None

    def _clicked(self, heading: str) -> list[str] | None:
        parts = names.OUTCOME_JOINER.split(heading[: names.MAX_HEADING])
        found = {names.find_name(part, self.outputs, names.AROUND_OUTCOME) for part in parts}
        if None not in found and len(found) == len(parts):
            return list(filter(None, found))
        # The letters of a word such as "key" or "sent" are no outputs.
        if names.is_column_word(heading):
            return None
        return names.clicked_letters(heading, "".join(name for name in self.outputs if len(name) == 1))

    def setting(self, text: str) -> str | None:
        """Of Bob's choice."""
        if self.is_lettered:
            return names.basis_name(text) or (names.swapped_setting(text) if self.layout.twins else None)
        return names.find_name(
            text, tuple(filter(None, self.layout.settings)), frozenset(["basis", "setting"])
        )

    def outputs_in(self, key_arm: bool) -> list[str]:
        """These are also the outcomes in which one output of that arm clicked alone."""
        return [output.name for output in self.layout.outputs if output.key == key_arm]

    @property
    def outcome_advice(self) -> str:
        together = [outcome.name for outcome in self.layout.outcomes if len(outcome.clicks) > 1]
        several = f", or as {together[0]} for several" if together else ""
        return (
            f"an outcome is named by the outputs that clicked, as {', '.join(self.outputs)}{several}; there "
            f"are also {', '.join(self.no_clicks)} and sent. If the table has your own names, say what each "
            f"means, as counts.rename: {{HEADING: {self.outputs[0]}, ...}}, or for a run as "
            f"--rename HEADING={self.outputs[0]}"
        )
