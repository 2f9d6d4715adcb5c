import polars as pl
import pytest
from railcliques.transforms.core.remarks import InputWarning

from railcliques import InputError, conflict_cliques
from tests import oracle

TWO_ROUTES = pl.DataFrame(
    {
        "resource": ["P1", "P2", "P1"],
        "train": list("aab"),
        "assignment": list("xyx"),
        "cost": [0, 5, 0],
    }
).with_columns(start=pl.lit("8:00"), end=pl.lit("8:02"))


@pytest.mark.parametrize("period", [None, 20])
def test_shifts_equal_a_table_of_shifted_rows(period):
    for seed in range(15):
        rows = oracle.random_rows(seed, most=12)
        names = {-2: "-0.002s", 0: "+0s", 2: "+0.002s"}
        copies = [
            (r, t, f"{a} {name}", s + by, e + by)
            for r, t, a, s, e in rows
            for by, name in names.items()
        ]
        tables = conflict_cliques(
            oracle.frame_of(rows), shifts="-2ms:2ms:2ms", period=period and f"{period}ms"
        )
        assert oracle.cliques_of(tables) == oracle.cliques(copies, "conflict", period)


def test_shifts_have_names_a_column_and_weighted_costs():
    with pytest.warns(InputWarning, match="has no step of 0"):
        tables = conflict_cliques(TWO_ROUTES, shifts="-1m:90s:150s", early_weight=3, late_weight=2)
    assert [warning.code for warning in tables.warnings] == ["plan_not_offered"]
    assert tables.assignments.filter(train="a").select("assignment", "shift_ms", "cost").rows() == [
        ("x -1m", -60_000, 3),
        ("x +1m30s", 90_000, 3),
        ("y -1m", -60_000, 8),
        ("y +1m30s", 90_000, 8),
    ]


def test_a_pinned_train_can_only_run_as_planned():
    assignments = conflict_cliques(TWO_ROUTES, shifts="0s:2m:1m", pin=["a"]).assignments
    assert assignments.filter("is_usable")["train"].to_list() == list("abbb")
    assert assignments.filter("is_planned")["assignment"].to_list() == ["x +0s", "x +0s"]
    with pytest.raises(InputError, match=r"--pin names no train: 'A'\. Did you mean 'a'"):
        conflict_cliques(TWO_ROUTES, pin=["A"])


@pytest.mark.parametrize("shifts", ["1m", "2m:1m:1m", "0:1m:0", "0:1m:25s", "0:1h:1ms", "a:b:c"])
def test_impossible_shifts_are_refused(shifts):
    with pytest.raises(InputError, match=f"--shifts, value '{shifts}'"):
        conflict_cliques(TWO_ROUTES, shifts=shifts)


@pytest.mark.parametrize(
    ("closure", "settings", "usable"),
    [
        ("P1,8:02,9:00", {}, [False, True, False]),
        ("P1,8:02,9:00", {"touching": "allow"}, [True, True, True]),
        ("P2,0:55,0:01", {"period": "60m"}, [True, False, True]),
        ("P2,0:05,0:55", {"period": "60m"}, [True, True, True]),
    ],
)
def test_a_closure_makes_what_meets_it_unusable(closure, settings, usable, write):
    tables = conflict_cliques(
        TWO_ROUTES, closures=write("c.csv", f"resource,start,end\n{closure}"), **settings
    )
    assert tables.assignments["is_usable"].to_list() == usable
    assert len(tables.cliques) == usable[0]
    assert len(tables.allocations) == 3


def test_the_summary_names_a_train_left_without_assignment(samples, write, publish):
    closures = write("c.csv", "resource,start,end\nALD track 1,08:05,08:06")
    run = publish(samples / "gtfs", date="2026-01-05", closures=closures)
    [stuck] = run.manifest.summary.warnings
    assert "1 train: S3@2026-01-05 = S (08:05 Alder to Cedar)." in stuck
    assert run.manifest.summary.unusable == {"meets a closure": 1}
