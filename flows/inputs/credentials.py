"""A host's credential, from the environment or a Prefect secret. No message repeats it."""

import os
import re
from base64 import b64encode
from dataclasses import dataclass, field
from urllib.parse import unquote

from railcliques.transforms.core.errors import InputError


@dataclass(frozen=True, repr=False)
class Credential:
    headers: dict[str, str] = field(default_factory=dict)
    query: dict[str, str] = field(default_factory=dict)


def load_credential(place: str) -> Credential:
    """From `env:VARIABLE` or `secret:BLOCK`."""
    kind, name = place.split(":")
    text = (os.environ.get(name, "") if kind == "env" else _prefect_secret(name)).strip()
    if not text:
        raise InputError(f"The credential {place} is not set. Set it where the run takes place.")
    if not (text.isascii() and text.isprintable()):
        raise InputError(f"The credential {place} must be one line of ASCII text. Set it anew.")
    if parameter := re.fullmatch(r"\?([\w.-]+)=(.+)", text):
        return Credential(query={parameter[1]: unquote(parameter[2])})
    if header := re.fullmatch(r"([\w-]+): +(.+)", text):
        return Credential(headers={header[1]: header[2]})
    if re.match(r"[\w-]+ ", text):
        return Credential(headers={"Authorization": text})
    if ":" in text:
        return Credential(headers={"Authorization": f"Basic {b64encode(text.encode()).decode()}"})
    return Credential(headers={"Authorization": f"Bearer {text}"})


def _prefect_secret(name: str) -> str:
    from prefect.blocks.system import Secret
    from prefect.settings import get_current_settings

    if not get_current_settings().api.url:
        raise InputError(f"secret:{name} is kept by a Prefect server. Set PREFECT_API_URL.")
    try:
        return str(Secret.load(name).get())  # type: ignore[union-attr]
    except ValueError:
        raise InputError(f"The Prefect server has no secret {name!r}. Create that block.") from None
