"""`survey`."""

from argparse import Namespace

import polars as pl
from railcliques.flows.api import surveying
from railcliques.flows.cli.options import given_settings
from railcliques.flows.cli.terminal import DONE, show
from railcliques.flows.inputs.addresses import shown_names
from railcliques.flows.settings import load_settings
from railcliques.transforms.core.durations import format_ms
from railcliques.transforms.core.errors import counted
from railcliques.transforms.survey.survey import Findings

_LEARNED = {
    "parallel_tracks": "Segments with parallel tracks",
    "unchecked": "Segments on which some trains stay unchecked against each other",
    "shorter_headways": "Segments with a shorter headway",
    "shorter_margins": "Stations with shorter margins",
    "shared_platforms": "Platforms that hold two trains",
    "wrong_ways": "Legs with a line of their own",
}


def survey(arguments: Namespace) -> int:
    shown_names(arguments.inputs)
    settings = load_settings(arguments.config, given_settings(arguments))
    path, found, remarks = surveying.survey(arguments.inputs, arguments.out, settings)
    counts, headway = _counts(found), format_ms(found.headway_ms)
    is_chosen = not (settings.headway or found.declared.headway)
    lines = [
        f"Surveyed {counted(counts['trains'], 'train')} on {len(found.segments):,} segments.",
        f"The headway is {headway} at most"
        + ", chosen from the gaps between trains. --headway sets another" * is_chosen
        + ".",
        *(f"{words}: {counts[name]:,}" for name, words in _LEARNED.items()),
        f"{counted(counts['odd_trains'], 'train')} in odd pairs, which stay conflicts.",
        *(f"Left out, {what}: {count:,}" for what, count in remarks.left_out.items()),
        *(f"Note: {note}" for note in remarks.notes),
        *(f"WARNING: {message}" for _, message in remarks.warnings),
        f"Wrote {path}. Read it, and then give it to `railcliques run` as --infrastructure.",
    ]
    warnings = [{"code": code, "message": message} for code, message in remarks.warnings]
    data = {"path": path, "headway": headway, **counts, "warnings": warnings}
    show("\n".join(lines), data, as_json=arguments.json)
    return DONE


def _counts(found: Findings) -> dict[str, int]:
    layouts = found.layouts.values()
    return {
        "trains": sum(len(traffic.journeys) for traffic in found.traffics),
        "parallel_tracks": sum(bool(layout.tracks) for layout in layouts),
        "unchecked": sum(bool(layout.unchecked) for layout in layouts),
        "shorter_headways": found.segments["headway_ms"].count(),
        "shorter_margins": found.stations.following["place"].n_unique(),
        "shared_platforms": found.stations.sharing.select("place", "track").n_unique(),
        "wrong_ways": found.wrong_ways.select("low", "high").n_unique(),
        "odd_trains": pl.concat(found.unexplained.get_columns()).n_unique(),
    }
