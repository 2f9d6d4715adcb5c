"""The docs' commands and examples run, and print what their comments say."""

import os
import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path
from typing import get_args

import pytest
from railcliques.flows.settings import RunSettings, load_settings
from railcliques.transforms.blocking.disruptions.stated import read_disruptions
from railcliques.transforms.core import schemas
from railcliques.transforms.core.remarks import Doubt, Finding
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.timetable.infrastructure import load_infrastructure

import railcliques
from tests.processes import call

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
REFERENCE = DOCS / "reference"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def words(picture):
    return re.findall(r">([^<]+)<", picture.read_text())


def run_line(line, cli):
    """Its output, once it has ended with the status that its comment names, or with 0."""
    program, *arguments = shlex.split(line, comments=True)
    if program == "make":
        return ""
    if not program.endswith("railcliques"):
        assert call(["sh", "-ec", line]).returncode == 0
        return ""
    result = cli(*arguments, *["--no-prefect"] * (arguments[0] == "run"))
    assert result.status == line.endswith("# exits with 1"), result.out + result.err
    return result.out


def run_python(code, capsys):
    if "ortools" in code:  # it brings a HiGHS of its own, which cannot share a process with ours
        result = call([sys.executable, "-c", code])
        return result.stdout + result.stderr
    capsys.readouterr()
    exec(code, {})
    return capsys.readouterr().out


@pytest.mark.xdist_group("search")  # so that only one worker compiles it
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "(?:sh|python)")], ids=lambda page: page.name
)
def test_examples_run(page, cli, tmp_path, monkeypatch, capsys):
    (tmp_path / "data").symlink_to(ROOT / "data")
    monkeypatch.chdir(tmp_path)
    text, printed = page.read_text(), []
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        if language == "sh":
            printed = "".join(run_line(line, cli) for line in code.splitlines()).splitlines()
        elif language == "python":
            assert run_python(code, capsys).splitlines() == re.findall(r"print\(.*  # (.*)", code)
        elif language == "text":
            assert [line for line in code.splitlines() if line not in printed] == [], printed
    for picture in re.findall(r"!\[.*\]\(((?:\.\./)?pictures/.*)\)", text):
        shown, drawn = page.parent / picture, tmp_path / "out" / Path(picture).name
        if os.environ.get("RAILCLIQUES_REDRAW"):
            shutil.copy(drawn, shown)
        assert words(drawn) == words(shown)


def test_toml_examples_are_valid(write):
    [settings] = blocks(REFERENCE / "settings.md", "toml")
    assert load_settings(write("s.toml", settings), {}).columns == {"resource": "Gleis"}
    assert blocks(DOCS / "guides/closure.md", "toml") == [
        (ROOT / "data/coast/trouble.toml").read_text()
    ]
    [stated] = blocks(REFERENCE / "disruptions.md", "toml")
    assert read_disruptions(Settings(disruptions=write("d.toml", stated))).slow
    [surveyed] = blocks(REFERENCE / "survey.md", "toml")
    assert load_infrastructure(Settings(infrastructure=write("r.toml", surveyed))).segments
    network = write("n.toml", "".join(blocks(REFERENCE / "infrastructure.md", "toml")))
    loaded = load_infrastructure(Settings(infrastructure=network))
    assert {"DEPOT", "CED"} <= loaded.named_places
    assert [s.name for s in loaded.stretches] == ["MAP to EAS", "MAP to LAK", "LAK to HIL"]
    assert (len(loaded.places["MAP"].movements), len(loaded.places["MAP"].margins)) == (1, 1)


def test_the_generated_pages_have_every_setting_command_and_public_name():
    generated = runpy.run_path(str(DOCS / "generated.py"))
    settings, commands, api = ("\n".join(generated[p]()) for p in ("settings", "commands", "api"))
    documented = re.findall(r"^\| `(\w+)", settings, re.MULTILINE)
    assert sorted(documented) == sorted(RunSettings.model_fields)
    assert "| `--like TRAIN` | its id or its number |" in commands.partition("### `fit`")[2]
    assert set(railcliques.__all__) <= set(re.findall(r":: (?:railcliques\.)?(\w+)", api))


def test_every_warning_is_documented():
    section = (REFERENCE / "tables.md").read_text().partition("## Warnings")[2]
    codes = re.findall(r"^\| `(\w+)` \|", section, re.MULTILINE)
    assert sorted(codes) == sorted(get_args(Doubt) + get_args(Finding))


@pytest.mark.parametrize("table", schemas.PUBLISHED)
def test_every_column_is_documented_with_its_own_table(table):
    page = (REFERENCE / "tables.md").read_text()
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
