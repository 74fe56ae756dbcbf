"""A paper's table of pairs, with only the coincidences and each detector's singles."""

from qkdcore._input.pairs.cells import PairCells, all_rounds
from qkdcore._input.pairs.sides import (
    FORM,
    SINGLES,
    WHY_SEVERAL,
    PairRequest,
    Sides,
)
from qkdcore._model.scenario import Counts


def published_counts(cells: PairCells, sides: Sides, request: PairRequest, notes: list[str]) -> Counts:
    if request.is_run:
        raise cells.grid.error(
            f"coincidences and singles give a forecast, but no key length. {WHY_SEVERAL}. {FORM}"
        )
    for side, labels in zip(sides, (cells.hers, cells.his), strict=True):
        if others := [label for label in labels if label not in (*side.outputs, SINGLES)]:
            raise cells.grid.error(
                f"a table with singles holds only those and the coincidences, but this has {others[0]} too. "
                f"If you have counted the multiple clicks, leave the singles out. {FORM}"
            )
    alice, bob = (side.layout for side in sides)
    is_crossed = {(a.name, b.name): a.key != b.key for a in alice.outputs for b in bob.outputs}
    has_crossed = any(is_crossed[pair] for pair in cells.counts if pair in is_crossed)
    coincidences = {pair: cells[pair] for pair, crossed in is_crossed.items() if has_crossed or not crossed}
    hers = {output.name: cells[output.name, SINGLES] for output in alice.outputs}
    his = {output.name: cells[SINGLES, output.name] for output in bob.outputs}
    for place, singles in enumerate((hers, his)):
        for name, count in singles.items():
            if count < (paired := sum(n for pair, n in coincidences.items() if pair[place] == name)):
                raise cells.error(
                    (SINGLES, name) if place else (name, SINGLES),
                    f"{count:,} singles are fewer than this detector's {paired:,} coincidences. Singles are "
                    "all its clicks, counted over the same time as the coincidences",
                )
    if not any(coincidences.values()):
        raise cells.grid.error("it has no coincidences")
    rounds = all_rounds(cells, request, sum(hers.values()) + sum(his.values()), notes)
    from qkdcore._fit.pair_link import Published, completed  # it simulates, which other readers need not

    if not has_crossed:
        notes.append(
            "The table has no coincidences between unlike bases, so those of a fitted link are used."
        )
    return completed(Published(coincidences, hers, his, rounds), request.receiver, request.source)
