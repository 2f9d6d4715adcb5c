"""railML's operation control points, and the place that each is."""

from collections import Counter
from collections.abc import Collection
from operator import attrgetter

from railcliques.transforms.readers.xml import EMPTY, Element, name_of


class Ocp:
    def __init__(self, element: Element) -> None:
        self.code, name = name_of(element, "code", "abbrevation"), name_of(element, "name")
        # Some exports repeat the code as the name, and spell it out in the description.
        self.name = name_of(element, "description", "name") if name == self.code else name
        entries = ((d.get("register", ""), name_of(d, "entry")) for d in element.iter("designator"))
        self.designators = {register: entry for register, entry in entries if entry}
        self.zone, self.row = name_of(element, "timezone"), element.sourceline
        self.position = _position(next(element.iter("geoCoord"), EMPTY))

    def __eq__(self, other: object) -> bool:
        identity = attrgetter("code", "name", "designators", "zone")
        return isinstance(other, Ocp) and identity(self) == identity(other)


def _position(element: Element) -> tuple[float, float] | None:
    """Latitude and longitude, unless they are in another system than that of GPS."""
    try:
        latitude, longitude, *_ = map(float, element.get("coord", "").split())
    except ValueError:
        return None
    is_gps = element.get("epsgCode", "4326").endswith("4326")
    return (
        (latitude, longitude) if is_gps and abs(latitude) <= 90 and abs(longitude) <= 180 else None
    )


def places_of(ocps: dict[str, Ocp], declared: Collection[str]) -> dict[str, tuple[str, str | None]]:
    """Each operation control point's place and name.

    It goes by its code, or else by its entry in the register that most of them are in, or else by
    its id: the first of these that is unique. One that the infrastructure file uses comes first.
    """
    registers = Counter(register for ocp in ocps.values() for register in ocp.designators)
    ranked = [register for register, _ in registers.most_common()]
    offers = {
        own_id: [*filter(None, [ocp.code, *map(ocp.designators.get, ranked)]), own_id]
        for own_id, ocp in ocps.items()
    }
    uses = Counter(name for names in offers.values() for name in {*names})
    codes = Counter(ocp.code for ocp in ocps.values())
    places = {}
    for own_id, ocp in ocps.items():
        unique = [n for n in offers[own_id] if (codes if n == ocp.code else uses)[n] == 1]
        usual = unique[0] if unique else own_id
        places[own_id] = next((n for n in unique if n in declared), usual), ocp.name
    return places
