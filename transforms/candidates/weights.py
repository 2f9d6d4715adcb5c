"""Which trains `--weights` names, and so how many times the lateness of each counts."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import polars as pl
from railcliques.transforms.core import shapes
from railcliques.transforms.core.errors import InputError, first_few, suggest
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.timetable.names import Train, TrainIndex, fits_several


def weights_of(
    weights: Mapping[str, float],
    running: Sequence[Train],
    routes: shapes.Trains,
    roster: Sequence[Train],
    remarks: Remarks,
) -> dict[str, float]:
    """By the ids of `running` trains. `routes` has their `route`, and `roster` any day's trains.

    Where two names fit a train, the one that fits fewer trains wins.
    """
    index, of_any_day = TrainIndex(running), TrainIndex(roster)
    groups = _by_kind(running) | {
        route: {*trains}
        for route, trains in routes.drop_nulls("route").group_by("route").agg("train").rows()
    }
    named = {name: groups.get(name) or _fitting(name, index) for name in weights}
    missing = [name for name, trains in named.items() if not trains]
    kinds = _by_kind(roster)
    if unknown := [name for name in missing if not (name in kinds or of_any_day.fitting(name))]:
        hint = suggest(unknown[0], groups) or suggest(unknown[0], index.names)
        hint = hint or f" Its routes are {first_few(sorted(groups), 10)}." * bool(groups)
        raise InputError(
            f"--weights names no route and no train: {first_few(map(repr, unknown))}.{hint}",
            settings=["weights"],
        )
    if missing:
        listed = first_few(map(repr, missing))
        remarks.warn("unknown_name", f"--weights names trains of other days only: {listed}.")
    widest_first = sorted(named, key=lambda name: (-len(named[name]), name not in groups, name))
    return {train: weights[name] for name in widest_first for train in named[name]}


def refuse_own_objectives(weights: Mapping[str, float], routes: shapes.Trains) -> None:
    if len(own := routes.filter(pl.col("train").is_in(list(weights)))["train"].unique().sort()):
        raise InputError(
            f"--weights: SBB and DISPLIB files price their trains themselves: {first_few(own)}. "
            "Change the file's own weights.",
            settings=["weights"],
        )


def _by_kind(trains: Sequence[Train]) -> dict[str, set[str]]:
    """People call IC 512 and IC 514 "the ICs", whatever their routes are."""
    kinds = defaultdict(set)
    for train in trains:
        if train.journey and " " in train.number:
            kinds[train.number.partition(" ")[0]].add(train.id)
    return kinds


def _fitting(name: str, index: TrainIndex) -> set[str]:
    trains = index.fitting(name)
    is_id = any(name in (train.id, train.daily_name) for train in trains)
    if not is_id and len({train.number for train in trains}) > 1:
        raise InputError(f"--weights {fits_several(name, trains)}", settings=["weights"])
    return {train.id for train in trains}
