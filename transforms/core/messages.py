"""Text for people that names settings, which each front end spells its own way."""

from collections.abc import Callable, Iterable
from string import Formatter
from typing import Annotated, Any, NamedTuple

from pydantic import PlainSerializer, PlainValidator


class Setting(NamedTuple):
    name: str
    value: str = ""
    """One to try: `2m`. That of a switch is `on` or `off`."""


Spelling = Callable[[Setting], str]
_OWN_FLAGS = {"first": "from", "last": "to", "use_prefect": "prefect"}
_SWITCHES = {"on": True, "off": False}
_CONSTANTS: dict[str, "Message"] = {}


def as_flag(setting: Setting) -> str:
    """On the command line, and in all that is stored: `--max-drop 1`, `--no-lift`."""
    name, value = _OWN_FLAGS.get(setting.name, setting.name).replace("_", "-"), setting.value
    if value in _SWITCHES:
        return f"--{name}" if _SWITCHES[value] else f"--no-{name}"
    return f"--{name}{'=' if value.startswith('-') else ' '}{value}" if value else f"--{name}"


def as_keyword(setting: Setting) -> str:
    """In Python: `max_drop=1`, `lift=False`, `headway='2m'`."""
    name, value = setting
    key, is_pair, mapped = value.partition("=")
    is_number = value.replace(".", "", 1).isdecimal()
    literal = repr({key: mapped} if is_pair else _SWITCHES.get(value, value))
    return f"{name}={value if is_number else literal}" if value else f"`{name}`"


def as_field(setting: Setting) -> str:
    """In Prefect's forms: `max_drop = 1`, `lift = false`."""
    name, value = setting
    written = str(_SWITCHES[value]).lower() if value in _SWITCHES else value
    return f"{name} = {written}" if value else f"`{name}`"


class Message(str):
    """Reads with flags. `+` and `joined` keep its settings known; an f-string does not."""

    parts: tuple[str | Setting, ...]

    def __new__(cls, *parts: str | Setting) -> "Message":
        flat = tuple(part for given in parts for part in parts_of(given))
        message = super().__new__(cls, _spelt(flat, as_flag))
        message.parts = flat
        return message

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.parts

    def __add__(self, other: str) -> "Message":
        return Message(self, other)

    def __radd__(self, other: str) -> "Message":
        return Message(other, self)


def naming(template: str) -> Message:
    """From a literal in which `{date}` and `{headway:2m}` are settings."""
    parts: list[str | Setting] = []
    for text, name, value, _ in Formatter().parse(template):
        parts += [text, Setting(name, value or "")] if name else [text]
    message = Message(*parts)
    return _CONSTANTS.setdefault(message, message)


def setting(name: str, value: str = "") -> Message:
    return Message(Setting(name, value))


def recalled(text: str) -> str:
    """A constant made by `naming`, from the plain text that a table or a key has kept of it."""
    return _CONSTANTS.get(text, text)


def joined(separator: str, texts: Iterable[str]) -> Message:
    return Message(*[part for text in texts for part in (separator, text)][1:])


def parts_of(text: str | Setting) -> tuple[str | Setting, ...]:
    return text.parts if isinstance(text, Message) else (text,)


def settings_in(text: str) -> list[str]:
    return [part.name for part in parts_of(text) if isinstance(part, Setting)]


def spelt(text: str, spelling: Spelling) -> str:
    return _spelt(parts_of(text), spelling)


def reworded(text: str, change: Callable[[str], str]) -> Message:
    """With a change to all but its settings."""
    return Message(*(change(part) if isinstance(part, str) else part for part in parts_of(text)))


def _spelt(parts: Iterable[str | Setting], spelling: Spelling) -> str:
    return "".join(part if isinstance(part, str) else spelling(part) for part in parts)


def _from_json(parts: Any) -> str:
    if isinstance(parts, str):
        return parts
    return Message(*(part if isinstance(part, str) else Setting(*part) for part in parts))


Text = Annotated[str, PlainValidator(_from_json), PlainSerializer(parts_of, tuple[Any, ...])]
"""A message that keeps its settings through JSON."""
