"""Say what a file is that no reader knows, since advice on columns would mislead."""

import re

from railcliques.transforms.core.errors import InputError
from railcliques.transforms.readers.archives import Member
from railcliques.transforms.readers.text import glimpse
from railcliques.transforms.readers.xml import root_name

_REMOVE = "Remove it from the inputs."
_KNOWN_BYTES = {
    rb"7z\xbc\xaf|Rar!|\xfd7zXZ|BZh\d1AY|\x28\xb5\x2f\xfd|.{257}ustar": (
        "an archive that is not read. Unpack it first, or pack it as zip or gzip."
    ),
    rb"%PDF": f"a PDF document, not a table. {_REMOVE}",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": f"a picture, not a table. {_REMOVE}",
    rb"SQLite format|ARROW1": "a kind of table that is not read. Export it as Parquet or CSV.",
}
_KNOWN_TEXT = {
    r"(?i)\s*(<\?xml[^>]*>\s*)?<(!doctype html|html)": (
        "a web page, not a table. If a download failed, fetch the export again."
    ),
    r"\s*\[\s*\{": "a JSON array. Write JSON Lines: one object on each line.",
    r"\s*[\[{]\s*\n": (
        "a JSON document of no known format. For a table, write one object on each line."
    ),
    r"\s*(```|//|/\*).*\n\s*\{": "JSON below a comment or a code fence. Remove those lines.",
    r"(?ms).*^BS[NRD]\w{6}\d{6}": (
        "CIF records without their header record (HD). Copy the whole extract again."
    ),
}


def refuse_stranger(member: Member) -> None:
    """For a file that is about to be read as lines of text."""
    head, text = member.head(), glimpse(member)
    kinds = [what for pattern, what in _KNOWN_BYTES.items() if re.match(pattern, head, re.DOTALL)]
    kinds += [what for pattern, what in _KNOWN_TEXT.items() if re.match(pattern, text)]
    if re.match(r"\s*<(\?xml|!|[\w:.-]+(\s+[\w:]+=|>\s*<))", text):
        kinds.append(
            f"XML with the root <{root}>, which no reader knows. "
            "Supply railML 2.x or NeTEx, or remove it from the inputs."
            if (root := root_name(member))
            else "not whole XML at its start. Copy or export it again."
        )
    if len(re.findall(r"[\x01-\x08\x0e-\x19]", text)) > 20:
        kinds.append(f"neither text nor any known format. {_REMOVE}")
    if kinds:
        raise InputError(f"{member}: {kinds[0]}")
