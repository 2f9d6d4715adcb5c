import polars as pl
from railcliques.transforms.stages.job import MemoryWorkspace
from railcliques.transforms.stages.tally import HeldWorkspace

EIGHTY_BYTES = pl.DataFrame({"value": range(10)})


def test_frames_spill_past_the_room_until_some_are_released():
    stored = MemoryWorkspace()
    work = HeldWorkspace(stored, room_bytes=0)
    work.settle(200)
    for name in ("a", "a", "b", "c"):
        work.write(name, EIGHTY_BYTES)
    work.release("a")
    work.write("d", EIGHTY_BYTES)
    assert list(stored.frames) == ["c"]
    assert all(work.read(name).equals(EIGHTY_BYTES) for name in "bcd")


def test_on_trial_one_frame_too_many_stores_them_all():
    stored = MemoryWorkspace()
    work, lasting = HeldWorkspace(stored, room_bytes=200), []
    for name in "abcd":
        work.write(name, EIGHTY_BYTES)
        lasting.append(work.is_lasting)
    assert (list(stored.frames), lasting) == ([*"abcd"], [False, False, True, True])


def test_tables_are_never_held():
    stored = MemoryWorkspace()
    HeldWorkspace(stored, room_bytes=200).write("tables/cliques/part-0", EIGHTY_BYTES)
    assert stored.table("cliques").equals(EIGHTY_BYTES)
