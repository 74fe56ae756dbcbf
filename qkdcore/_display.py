"""How a result shows itself in Python: one short line, or a table in a notebook."""

from html import escape


class Displayed:
    def _figures(self) -> dict[str, object]:
        """The few that matter most, by name. Those that are None are left out."""
        raise NotImplementedError

    def _details(self) -> dict[str, object]:
        """Further ones, for which only a table has room."""
        return {}

    def _warnings(self) -> list[str]:
        """All that must stand next to the figures."""
        assumed = getattr(self, "named_assumptions", [])
        cutoff = [item["text"] for item in assumed if item["name"] == "photon_cutoff"]
        return [*cutoff, *getattr(self, "warnings", [])]

    def __repr__(self) -> str:
        shown = [f"{name}={value!r}" for name, value in self._figures().items() if value is not None]
        if warnings := self._warnings():
            shown.append(f"{len(warnings)} warning{'s' if len(warnings) > 1 else ''}")
        return f"<{type(self).__name__}: {', '.join(shown)}>"

    def _repr_html_(self) -> str:
        warnings = self._warnings()
        rows = [
            *self._figures().items(),
            ("no_key_reason", getattr(self, "no_key_reason", None)),
            *(("warning", text) for text in warnings),
            *self._details().items(),
            *(("note", text) for text in getattr(self, "notes", []) if text not in warnings),
        ]
        cells = "".join(
            f'<tr><th style="text-align:left">{escape(name)}</th>'
            f'<td style="text-align:left">{escape(_text(value))}</td></tr>'
            for name, value in rows
            if value is not None
        )
        # Those classes keep a notebook from taking a name between dollar signs for mathematics.
        opening = '<table class="tex2jax_ignore mathjax_ignore">'
        return f"{opening}<caption>{type(self).__name__}</caption>{cells}</table>"


def _text(value: object) -> str:
    """A float keeps all its digits, as a rounded bound might be false."""
    return f"{value:,}" if type(value) is int else str(value)
