"""A host's credential, from the environment or a Prefect secret. No message repeats it."""

import os
import re
from base64 import b64encode
from dataclasses import dataclass, field
from urllib.parse import quote, unquote, unquote_plus, urlsplit

from railcliques.transforms.core.errors import InputError


@dataclass(frozen=True, repr=False)
class Credential:
    headers: dict[str, str] = field(default_factory=dict)
    query: dict[str, str] = field(default_factory=dict)
    secrets: tuple[str, ...] = ()
    """In each form in which a server might repeat it."""

    def into(self, query: str) -> str:
        """All else stays byte for byte, since a signature may cover it."""
        for name, secret in self.query.items():
            pairs = query.split("&") if query else []
            own = [at for at, pair in enumerate(pairs) if pair.partition("=")[0] == name]
            if not any(unquote(pairs[at].partition("=")[2]) == secret for at in own):
                at = own[0] if own else len(pairs)
                pairs[at : at + 1] = [f"{name}={quote(secret, safe='')}"]
            query = "&".join(pairs)
        return query

    def out_of(self, query: str) -> str:
        """Servers like to carry the query over into a redirect."""

        def tells(pair: str) -> bool:
            values = (decode(pair.partition("=")[2]) for decode in (unquote, unquote_plus))
            return any(secret in value for value in values for secret in self.query.values())

        return "&".join(pair for pair in query.split("&") if not tells(pair))


def load_credential(url: str, places: dict[str, str]) -> Credential:
    """`places` holds `env:VARIABLE` or `secret:BLOCK` for each host, or host and port."""
    named, places = urlsplit(url), {host.lower(): place for host, place in places.items()}
    place = places.get(f"{named.hostname}:{named.port or 443}") or places.get(named.hostname or "")
    if not place:
        return Credential()
    kind, name = place.split(":")
    text = (os.environ.get(name, "") if kind == "env" else _prefect_secret(name)).strip()
    if not text:
        raise InputError(f"The credential {place} is not set. Set it where the run takes place.")
    if not (text.isascii() and text.isprintable()):
        raise InputError(f"The credential {place} must be one line of ASCII text. Set it anew.")
    if parameter := re.fullmatch(r"\?([\w.-]+)=(.+)", text):
        secret = unquote(parameter[2])
        forms = secret, parameter[2], quote(secret, safe="")
        return Credential(query={parameter[1]: secret}, secrets=forms)
    name, value = _header(text)
    return Credential({name: value}, secrets=(text, value.split()[-1], text.split(":")[-1] or text))


def _header(text: str) -> tuple[str, str]:
    if header := re.fullmatch(r"([\w-]+): +(.+)", text):
        return header[1], header[2]
    if re.match(r"[\w-]+ ", text):
        return "Authorization", text
    if ":" in text:
        return "Authorization", f"Basic {b64encode(text.encode()).decode()}"
    return "Authorization", f"Bearer {text}"


def _prefect_secret(name: str) -> str:
    from prefect.blocks.system import Secret
    from prefect.settings import get_current_settings

    if not get_current_settings().api.url:
        raise InputError(f"secret:{name} is kept by a Prefect server. Set PREFECT_API_URL.")
    try:
        return str(Secret.load(name).get())  # type: ignore[union-attr]
    except ValueError:
        raise InputError(f"The Prefect server has no secret {name!r}. Create that block.") from None
