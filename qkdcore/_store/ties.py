"""Which plan each measured run belongs to. To choose a plan after its run would void the proof.

A run is known by its counts. Version 0.1 knew it by its file's bytes, and those records still bind.
"""

import codecs
import hashlib
import json
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from qkdcore._atomic import atomic_path
from qkdcore._errors import InputError
from qkdcore._model.pairs import Pairs
from qkdcore._model.scenario import Counts, Scenario
from qkdcore._store.json_files import read_json, write_json
from qkdcore._study import Run

_NAME_LENGTH = 20
_REMEDY = "It says which plan a run belongs to, so restore it from a copy."


def counts_digest(scenario: Scenario, table: Counts) -> str:
    """Of what every form of a table shares: for each intensity and basis, its pulses and its sifted clicks.

    Names, and which basis makes the key, are left out, since another plan may choose them differently.
    So are the check basis's clicks if it has no pair of outputs: which of them a sifted table counts then
    depends on the states that the plan names.
    """
    if isinstance(scenario.source, Pairs):
        return _name(json.dumps(_coincidences(scenario, table)).encode())
    layout, totals = scenario.receiver.layout, Counter[tuple[str, str, str]]()
    has_check_pair = sum(not output.key for output in layout.outputs) == 2
    has_check_pair |= scenario.receiver.swap_detectors  # each of the two then has a twin
    for row, (intensity, label) in enumerate(table.rows):
        basis = scenario.source.basis_of(label)
        own = table.outcomes[:2] if table.is_sifted else layout.names_in("key" if basis == "Z" else "check")
        clicks = sum(n for name, n in zip(table.outcomes, table.clicks[row], strict=True) if name in own)
        if basis == "Z" or has_check_pair:
            totals[intensity, basis, "sifted"] += clicks + (table.key[row] if table.key else 0)
        totals[intensity, basis, "sent"] += table.sent[row]
    pairs = sorted((totals[i, b, "sent"], totals[i, b, "sifted"]) for i, b, what in totals if what == "sent")
    return _name(json.dumps(pairs).encode())


def _coincidences(scenario: Scenario, table: Counts) -> list[int]:
    """Of single clicks, for each arm of Alice's and each of Bob's. Sorted, as a plan may exchange the arms,
    or the two stations."""
    layout, totals = scenario.receiver.layout, Counter[tuple[str, str]]()
    for row, (_, label) in enumerate(table.rows):
        if basis := scenario.source.basis_of(label):
            clicks = dict(zip(table.outcomes, table.clicks[row], strict=True))
            for his, names in (("Z", layout.names_in("key")), ("X", layout.names_in("check"))):
                totals[basis, his] += sum(clicks.get(name, 0) for name in names)
            totals[basis, basis] += table.key[row] if table.key else 0
    return sorted(totals.values())


def tie_run_to_plan(results: Path, run: Run, counts: str, totals: list[int]) -> None:
    """Raises InputError if another plan scored it first. `totals` are its rounds and its key rounds."""
    record, earlier = _record(results, counts), _records_by_bytes(results, run, counts, totals)
    plans = [entry["plan_sha256"] for entry in earlier.values()]
    first = _write_once(record, {"plan_sha256": [*plans, run.plan_sha256][0]})["plan_sha256"]
    for path, entry in earlier.items():
        if "counts" not in entry:
            write_json(path, entry | {"counts": counts})
        if "name" in entry:
            first_name(results, counts, entry["name"])
    if other := [plan for plan in (first, *plans) if plan != run.plan_sha256]:
        raise InputError(
            f"This run was scored by another plan, {results}/certificates/{other[0][:_NAME_LENGTH]}.h5, and "
            "a plan must be fixed before its runs. Give a new plan a study and a folder of its own. If the "
            f"first plan was named by mistake, delete {' and '.join(map(str, [record, *earlier]))}, and run "
            "with --forcerun score_run."
        )


def run_title(study: str, file: str) -> str:
    return f"{Path(file).name} in the study {study}"


def first_name(results: Path, counts: str, name: str) -> str:
    """The name under which these counts first earned their key. That is `name`, if they have not yet."""
    return str(_write_once(_record(results, counts).with_suffix(".name.json"), {"name": name})["name"])


def note_earlier_totals(results: Path, rows: Callable[[], Iterable[Mapping[str, str]]]) -> None:
    """Copy each run's name and totals into its record by bytes, while version 0.1's tables show them.

    Then the run is known even if its file is saved again before this version first scores it.
    """
    lacking = {path.stem: entry for path, entry in _by_bytes(results).items() if len(entry) == 1}
    for row in rows() if lacking else ():
        name = (row.get("run_sha256") or "")[:_NAME_LENGTH]
        if name in lacking and row.get("key_rounds"):
            totals = [int(row["rounds"]), int(row["key_rounds"])]
            known = {"totals": totals, "name": run_title(row["study"], row["run"])}
            write_json(results / f"scored/{name}.json", lacking[name] | known)


def _records_by_bytes(results: Path, run: Run, counts: str, totals: list[int]) -> dict[Path, dict[str, Any]]:
    if not (records := _by_bytes(results)):
        return {}
    names = {run.sha256[:_NAME_LENGTH], *map(_name, _spellings(Path(run.file).read_bytes()))}
    return {
        path: entry
        for path, entry in records.items()
        if path.stem in names
        or (entry["counts"] == counts if "counts" in entry else entry.get("totals") == totals)
    }


def _spellings(content: bytes) -> Iterable[bytes]:
    """The same text with each kind of line end, with and without a last one and a byte order mark."""
    lines = re.split(rb"\r\n|\r|\n", content.removeprefix(codecs.BOM_UTF8).rstrip(b"\r\n"))
    for end in (b"\n", b"\r\n", b"\r"):
        yield from (mark + end.join(lines) + last for mark in (b"", codecs.BOM_UTF8) for last in (b"", end))


def _by_bytes(results: Path) -> dict[Path, dict[str, Any]]:
    return {path: read_json([path], _REMEDY) for path in sorted(results.glob("scored/[!.]*.json"))}


def _record(results: Path, counts: str) -> Path:
    return results / f"scored/counts/{counts}.json"


def _name(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:_NAME_LENGTH]


def _write_once(path: Path, value: dict[str, str]) -> dict[str, Any]:
    """Returns what the file holds. Of two jobs that write at once, the first wins."""
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_path(path, replace=False) as partial:
            partial.write_text(json.dumps(value, indent=1))
    return read_json([path], _REMEDY)
