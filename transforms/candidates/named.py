"""Which trains `--pin` and `--weights` name."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from itertools import combinations

import polars as pl
from railcliques.transforms.core import shapes
from railcliques.transforms.core.components import leaders
from railcliques.transforms.core.errors import InputError, first_few, suggest
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.train_names import read_daily_names
from railcliques.transforms.timetable.names import Train, TrainIndex, fits_several

Portions = Collection[tuple[str, str]]


def portions_among(links: shapes.TwoTrains) -> Portions:
    """The pairs of trains that join, divide or run coupled."""
    portions = links.filter(pl.col("kind").is_in(["join", "divide", "coupling"]))
    return set(portions["train", "other_train"].rows())


def pinned_trains(
    pins: Sequence[str],
    running: Sequence[Train],
    roster: Sequence[Train],
    portions: Portions,
    remarks: Remarks,
) -> list[str]:
    """The ids among the `running` trains. The `roster` has the exports' trains of any day."""
    index, in_run = TrainIndex([*running, *roster]), set(running)
    daily_names = {train.daily_name for train in roster}
    dated = read_daily_names(pl.Series(pins, dtype=pl.String)).rows()
    of_other_days = {pin for pin, daily_name in dated if daily_name in daily_names}
    pinned, idle, unknown = [], [], []
    for pin in pins:
        fitting = index.fitting(pin)
        own = [train for train in fitting if train in in_run]
        if any(pin in (train.id, train.daily_name) for train in fitting):
            numbered = [train for train in index.numbered(pin) if train in in_run]
            own = _by_id(pin, own, fitting, numbered, remarks)
        if own:
            _refuse_several(pin, own, fitting, portions)
            pinned += [train.id for train in own]
        elif fitting or pin in of_other_days:
            idle.append(pin)
        else:
            unknown.append(pin)
    if unknown:
        hint = suggest(unknown[0], index.names) or " Give a train's id or its number."
        raise InputError(f"--pin names no train: {_listed(unknown)}.{hint}", ["pin"])
    if idle:
        remarks.warn("unknown_name", f"--pin names trains of other days only: {_listed(idle)}.")
    return pinned


def _listed(names: Sequence[str]) -> str:
    return first_few(map(repr, names))


def _by_id(
    pin: str, own: list[Train], fitting: list[Train], numbered: list[Train], remarks: Remarks
) -> list[Train]:
    """An id wins over the `numbered` trains. But trip 77 and trip 77a are often both train 77."""
    numbers = {train.number for train in fitting}
    if others := [train.name for train in numbered if train.number not in numbers]:
        remarks.warn(
            "unknown_name",
            f"--pin {pin!r} is the id of {fitting[0].name}. To pin the train with that "
            f"number, write {min(others)!r}.",
        )
    return own or [train for train in numbered if train.number in numbers]


def _refuse_several(pin: str, own: list[Train], fitting: list[Train], portions: Portions) -> None:
    """A number may stand for other trips each day, but for one train, and the same one on all."""
    if pin in (own[0].id, own[0].daily_name):
        return
    by_day = defaultdict(list)
    for train in own:
        by_day[train.service_date].append(train)
    numbers = {train.number for train in fitting}
    if not all(are_one_train(trips, portions) for trips in by_day.values()):
        raise InputError(f"--pin {fits_several(pin, own)}", settings=["pin"])
    if all(numbers != {train.number for train in trips} for trips in by_day.values()):
        listed = _listed(sorted(numbers))
        raise InputError(f"--pin {pin!r} fits several trains. Name one of {listed}.", ["pin"])


def are_one_train(trips: list[Train], portions: Portions) -> bool:
    """Whether they are its portions, copies or legs. A shuttle's trips are none of these."""
    runs = {(trip.origin, trip.destination) for trip in trips}
    if len(runs) < len({trip.journey for trip in trips}):
        return False
    trips = sorted(trips, key=lambda trip: trip.departure_ms or 0)
    first_from = {trip.origin: at for at, trip in reversed(list(enumerate(trips)))}
    bound = [
        (at, later)
        for (at, one), (later, other) in combinations(enumerate(trips), 2)
        if (one.id, other.id) in portions
        or (other.id, one.id) in portions
        or one.journey == other.journey
        or (one.destination == other.origin and first_from.get(other.destination, later) >= later)
    ]
    return not leaders(len(trips), bound).any()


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
    by_route = routes.drop_nulls("route").group_by("route").agg("train").rows()
    groups = _by_kind(running) | {route: {*trains} for route, trains in by_route}
    named = {name: groups.get(name) or _fitting(name, index) for name in weights}
    idle = [name for name, trains in named.items() if not trains]
    kinds = _by_kind(roster)
    if unknown := [name for name in idle if not (name in kinds or of_any_day.fitting(name))]:
        hint = suggest(unknown[0], groups) or suggest(unknown[0], index.names)
        hint = hint or f" Its routes are {first_few(sorted(groups), 10)}." * bool(groups)
        listed = _listed(unknown)
        raise InputError(f"--weights names no route and no train: {listed}.{hint}", ["weights"])
    if idle:
        remarks.warn("unknown_name", f"--weights names trains of other days only: {_listed(idle)}.")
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
