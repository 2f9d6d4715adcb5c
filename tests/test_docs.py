"""The docs' commands and examples run, and print what their comments say."""

import re
import shlex
import sys
from pathlib import Path
from typing import get_args

import pytest
from railcliques.flows.settings import RunSettings, load_settings
from railcliques.transforms.core import schemas
from railcliques.transforms.core.remarks import Doubt, Finding
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.timetable.infrastructure import load_infrastructure

from tests.processes import call

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def words(picture):
    return re.findall(r">([^<]+)<", picture.read_text())


WITH_EXAMPLES = [page for page in PAGES if blocks(page, "(?:sh|python)")]


@pytest.mark.xdist_group("search")  # so that only one worker compiles it
@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_examples_run(page, cli, tmp_path, monkeypatch):
    (tmp_path / "data").symlink_to(ROOT / "data")
    monkeypatch.chdir(tmp_path)
    for line in "".join(blocks(page, "sh")).splitlines():
        program, *arguments = shlex.split(line, comments=True)
        if (program, arguments) == ("make", ["run"]):
            [recipe] = re.findall(r"/railcliques (run .*)", (ROOT / "Makefile").read_text())
            program, arguments = "railcliques", recipe.split()
        if program.endswith("railcliques"):
            result = cli(*arguments, *["--no-prefect"] * (arguments[0] in ("run", "backfill")))
            assert result.status == 0, result.err
    for picture in re.findall(r"!\[.*\]\((\w[\w-]*\.svg)\)", page.read_text()):
        if (drawn := tmp_path / "out" / picture).exists():  # the page shows what its commands draw
            assert words(drawn) == words(DOCS / picture)
    for line in "".join(blocks(page, "text") if page.name == "tutorial.md" else []).splitlines():
        assert line in cli("check", "out/coast").out.splitlines()
    for code in blocks(page, "python"):
        result = call([sys.executable, "-c", code])
        assert result.stdout.splitlines() == re.findall(r"print\(.*  # (.*)", code), result.stderr


def test_toml_examples_are_valid(write):
    write("closures.csv", "")
    [settings], [infrastructure] = (
        blocks(DOCS / p, "toml") for p in ("settings.md", "timetables.md")
    )
    assert load_settings(write("s.toml", settings), {}).columns == {"resource": "Gleis"}
    loaded = load_infrastructure(Settings(infrastructure=write("i.toml", infrastructure)))
    assert loaded.named_places == {"DEPOT", "CED"}
    [surveyed] = blocks(DOCS / "survey.md", "toml")
    assert load_infrastructure(Settings(infrastructure=write("r.toml", surveyed))).segments
    network = write("n.toml", "".join(blocks(DOCS / "network.md", "toml")))
    loaded = load_infrastructure(Settings(infrastructure=network))
    assert [s.name for s in loaded.stretches] == ["MAP to EAS", "MAP to LAK", "LAK to HIL"]
    assert (len(loaded.places["MAP"].movements), len(loaded.places["MAP"].margins)) == (1, 1)


def test_every_setting_and_warning_is_documented():
    documented = re.findall(r"^\| `(\w+)` \|", (DOCS / "settings.md").read_text(), re.MULTILINE)
    assert sorted(documented) == sorted(RunSettings.model_fields)
    section = (DOCS / "tables.md").read_text().partition("## Warnings")[2]
    codes = re.findall(r"^\| `(\w+)` \|", section, re.MULTILINE)
    assert sorted(codes) == sorted(get_args(Doubt) + get_args(Finding))


@pytest.mark.parametrize("table", schemas.PUBLISHED)
def test_every_column_is_documented_with_its_own_table(table):
    page = (DOCS / "tables.md").read_text()
    own_row, own_grid = rf"^\| `{table}`[^|]*\|.*", rf"^\*\*`{table}`\*\*\n\n(?:\|.*\n)+"
    described = "".join(re.findall(f"{own_grid}|{own_row}", page, re.MULTILINE))
    assert [name for name in schemas.PUBLISHED[table] if f"`{name}`" not in described] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", page.read_text()):
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]
