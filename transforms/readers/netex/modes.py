"""What kind of vehicle a NeTEx line or journey has."""

from typing import NamedTuple

from railcliques.transforms.readers.netex.nodes import Node

_ON_RAILS = {"RailSubmode": "rail", "MetroSubmode": "metro", "TramSubmode": "tram"}
_OTHERS = {
    "BusSubmode": "bus",
    "CoachSubmode": "coach",
    "TaxiSubmode": "taxi",
    "WaterSubmode": "water",
    "AirSubmode": "air",
    "FunicularSubmode": "funicular",
    "TelecabinSubmode": "cableway",
    "SnowAndIceSubmode": "snowAndIce",
    "SelfDriveSubmode": "selfDrive",
}
_SUBMODES = _ON_RAILS | _OTHERS
_SAYS_NOTHING = (None, "unknown", "undefined")


class Mode(NamedTuple):
    stated: str | None = None
    by_submode: str | None = None

    @property
    def vehicle(self) -> str | None:
        """A bus in place of a train may keep the mode rail, and show itself by its submode."""
        if self.by_submode is None:
            return self.stated
        if self.by_submode in _OTHERS.values() and self.stated not in _OTHERS.values():
            return self.by_submode
        return self.stated or self.by_submode

    def on(self, wider: "Mode") -> "Mode":
        """A journey's on its line: it takes the line's submode unless it has another mode."""
        if self.by_submode and not self.stated and self.by_submode == wider.by_submode:
            return wider
        if self.by_submode or self.stated not in (None, wider.stated):
            return self
        return wider


UNSTATED = Mode()


def mode_of(node: Node) -> Mode:
    if not node.has_any("TransportMode", "TransportSubmode"):
        return UNSTATED
    stated, by_submode = node.text("TransportMode"), None
    if submode := node.child("TransportSubmode"):
        for name, mode in _SUBMODES.items():
            if name in submode and (text := submode.text(name)) not in _SAYS_NOTHING:
                by_submode = "bus" if text == "replacementRailService" else mode
    return Mode(None if stated in _SAYS_NOTHING else stated, by_submode)
