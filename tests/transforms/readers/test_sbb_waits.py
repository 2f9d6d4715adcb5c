"""SBB instances with `--waits`, judged by the challenge's rules."""

import json
import shutil
from pathlib import Path

import pytest

import railcliques
from tests import judges

pytestmark = pytest.mark.xdist_group("search")
FOUR = "04_V1.02_FWA_without_obstruction_eng"


def loaded(*paths):
    return [json.loads(path.read_text()) for path in paths]


def test_the_judge_agrees_with_the_published_verdicts(real_data):
    def judged(instance, solution):
        return judges.sbb(*loaded(*(real_data / "sbb" / f"{n}.json" for n in (instance, solution))))

    sample = "sample_scenario"
    assert judged(sample, f"{sample}_solution") == 0
    assert judged(sample, f"{sample}_solution_delayed_arrival") == pytest.approx(1.1333333)
    with pytest.raises(AssertionError, match=r"rule 10[24]"):
        judged(sample, f"{sample}_solution_early_entry")
    two = "02_a_little_less_dummy"
    assert judged(two, f"solution_{two}") == pytest.approx(3.883, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "most"), [("02_a_little_less_dummy", 0), ("01_dummy", 0), (FOUR, 1)]
)
def test_from_the_instance_alone(name, most, real_data, cli, tmp_path):
    instance = real_data / "sbb" / f"{name}.json"
    out, selection, file = (tmp_path / name for name in ("out", "s.csv", "s.json"))
    cli("run", instance, "--out", out, "--waits", "1h", "--effort", 0.2, "--no-prefect")
    cost = cli("solve", out, "--selection", selection, "--time-limit", "20s", "--json").json["cost"]
    assert cli("timetable", out, file, "--selection", selection).status == 0
    assert judges.sbb(*loaded(instance, file)) == pytest.approx(cost, abs=1e-5)
    assert cost <= most
    again = tmp_path / "again"
    assert cli("run", instance, file, "--out", again, "--no-prefect").status == 0
    assert cli("check", again).status == 0


def test_a_plan_that_starts_too_early_is_mended_unless_it_is_pinned(real_data, publish):
    files = [real_data / "sbb" / f"sample_scenario{n}.json" for n in ("", "_solution_early_entry")]
    start = publish(*files, waits="1h", effort=0.01)["start"]
    assert start["assignment"].sort().to_list() == ["planned", "searched 1"]
    start = publish(*files, waits="1h", effort=0.01, pin=["111"])["start"]
    assert start.filter(train="111")["assignment"].item() == "planned"


def test_a_searched_run_is_never_the_plan(real_data, publish, write):
    late = (real_data / "sbb" / "sample_scenario_solution_delayed_arrival.json").read_text()
    files = [
        real_data / "sbb" / "sample_scenario.json",
        write("x.json", late),
        write("y.json", late),
    ]
    run = publish(*files, waits="1h", effort=0.01)
    assert run.assignments.filter("is_planned")["assignment"].to_list() == ["x", "x"]
    assert railcliques.solve(run).cost == 0


def test_a_run_of_an_earlier_release_reads_its_instance_again(real_data, publish, cli, tmp_path):
    instance = shutil.copy(real_data / "sbb" / "sample_scenario.json", tmp_path)
    folder, selection, file = publish(instance).folder, tmp_path / "s.csv", tmp_path / "s.json"
    [manifest] = loaded(folder / "manifest.json")
    for name in [name for name in manifest["files"] if name.startswith(("sections", "instances"))]:
        del manifest["files"][name]
    (folder / "manifest.json").write_text(json.dumps(manifest))
    railcliques.open_run(folder).assignments.select("train", "assignment").write_csv(selection)
    assert cli("timetable", folder, file, "--selection", selection).status == 0
    assert judges.sbb(*loaded(Path(instance), file)) == 0
    Path(instance).write_text("{}")
    assert "gone or has changed" in cli("timetable", folder, file, "--selection", selection).err


def test_only_a_benchmark_has_a_solution_file(samples, publish, cli, tmp_path):
    run = publish(samples / "station.csv")
    run.assignments.filter("is_planned").write_csv(selection := tmp_path / "s.csv")
    result = cli("timetable", run.folder, tmp_path / "s.json", "--selection", selection)
    assert result.status == 2 and "this run has none" in result.err
