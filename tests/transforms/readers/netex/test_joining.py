"""Files that other processes read give what reading them in turn does."""

import pickle
import random
import re
from contextlib import nullcontext

from lxml import etree
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.readers.archives import Member
from railcliques.transforms.readers.netex import apart, streaming
from railcliques.transforms.readers.netex.dataset import FaultError


def as_plain(value):
    """With the order of each dict, which decides what a message names first."""
    if isinstance(value, FaultError):
        return value.fault
    if isinstance(value, dict):
        return [(key, as_plain(each)) for key, each in value.items()]
    if isinstance(value, list | tuple):
        return [*map(as_plain, value)]
    if hasattr(value, "__dict__") and not callable(value):
        return as_plain(dict(sorted(vars(value).items())))
    return value


def varied(path, rng):
    """Some of its elements, a few of them changed."""
    root = etree.parse(path).getroot()
    share = rng.choice([0, 0.1, 0.4])
    for element in root.xpath("//*[@id][not(contains(local-name(), 'Frame'))]"):
        if rng.random() < share:
            element.getparent().remove(element)
    for _ in range(rng.randrange(3)):
        if leaves := root.xpath("//*[@id]/*[not(*)] | //*[@id]"):
            leaf = rng.choice(leaves)
            if leaf.get("id"):
                leaf.set("version", "2")
            elif leaf.get("ref"):
                leaf.set("ref", "other")
            else:
                leaf.text = rng.choice(["", "bus", "09:00:00"])
    return etree.tostring(root)


def test_files_read_apart_give_the_same_data_set(samples, write, monkeypatch):
    verdicts = []

    def all_apart(read, members):
        return nullcontext(pickle.loads(pickle.dumps(read(member))) for member in members)

    def can_join(whole, later):
        verdicts.append(apart.can_join(whole, later))
        return verdicts[-1]

    monkeypatch.setattr(streaming, "can_join", can_join)
    for seed in range(150):
        rng = random.Random(seed)
        sample = samples / "netex" / rng.choice(["timetable.xml"] * 4 + ["stations.xml"])
        members = [Member(write(f"{name}.xml", varied(sample, rng))) for name in "abc"]
        found = []
        for ahead in (all_apart, lambda _, members: nullcontext([None] * len(members))):
            monkeypatch.setattr(streaming, "done_ahead", ahead)
            found.append(as_plain(streaming.read_dataset(members, ["rail"], Settings())))
        assert found[0] == found[1], seed
    repeats = [verdict for at, verdict in enumerate(verdicts) if at % 3]
    assert min(repeats.count(True), repeats.count(False)) > 30


def test_a_fault_in_a_repeated_element_is_judged_in_turn(samples, write):
    """Only then is it known which of its faults comes first."""
    sound = (samples / "netex/timetable.xml").read_text()
    faulty = re.sub("<DaysOfWeek>", "<DaysOfWeek>Caturday ", sound, count=1)
    one, other = (
        streaming.read_dataset([Member(write("a.xml", text))], ["rail"], Settings())
        for text in (sound, faulty)
    )
    assert (apart.can_join(one, one), apart.can_join(one, other)) == (True, False)


def test_of_two_spellings_of_an_instant_the_later_files_stays(write):
    frame = (
        "<PublicationDelivery><TimetableFrame><ValidBetween><ToDate>{}</ToDate></ValidBetween>"
        '<ServiceJourney id="twice"/></TimetableFrame></PublicationDelivery>'
    )
    ends = ("2026-01-05T23:59:00Z", "2026-01-06T00:59:00+01:00")
    members = [Member(write(f"{at}.xml", frame.format(end))) for at, end in enumerate(ends)]
    one, other = (streaming.read_dataset([member], ["rail"], Settings()) for member in members)
    assert apart.can_join(one, other)
    apart.join(one, other)
    in_turn = streaming.read_dataset(members, ["rail"], Settings())
    assert repr(one.frame_conditions) == repr(in_turn.frame_conditions)
