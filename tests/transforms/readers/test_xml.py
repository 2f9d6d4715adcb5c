import random

import pytest
from lxml import etree
from railcliques.transforms.readers import xml
from railcliques.transforms.readers.archives import Member


@pytest.mark.parametrize("feed_bytes", [1, 23, 1 << 18])
def test_wanted_elements_come_whole_and_in_the_order_of_their_ends(feed_bytes, write, monkeypatch):
    monkeypatch.setattr(xml, "_FEED_BYTES", feed_bytes)
    rng = random.Random(0)
    for _ in range(50):
        tree = [etree.Element("a", id="root")]
        for number in range(rng.randrange(40)):
            tree.append(etree.SubElement(rng.choice(tree[-4:] + tree[:1]), rng.choice("abxy")))
            tree[-1].set("id", str(number))
        ends = [element for _, element in etree.iterwalk(tree[0], ["end"], tag=("a", "b"))][:-1]
        member = Member(write("tree.xml", etree.tostring(tree[0])))
        found = map(etree.tostring, xml.elements(member, ("a", "b"), 1 << 20))
        assert [*found] == [*map(etree.tostring, ends)]
