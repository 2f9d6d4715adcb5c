"""Web addresses of inputs: which are allowed, and how messages and manifests name them."""

import os
import ssl
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from ipaddress import ip_address
from pathlib import Path
from urllib.parse import urlsplit

from railcliques.transforms.core.errors import InputError


def shown_names(places: Iterable[str]) -> dict[str, str]:
    """For each web address among the places, its name without the query, which may hold a key.

    Raises for an address that must not be asked.
    """
    names, seen = {}, Counter[str]()
    for url in dict.fromkeys(p for p in places if p.lower().startswith(("https://", "http://"))):
        name = _without_secrets(url)
        seen[name] += 1
        names[url] = f"{name} #{seen[name]}" if seen[name] > 1 else name
        if "@" in urlsplit(url).netloc:
            raise InputError(
                f"{name}: the address holds a password, which Prefect would record. "
                "Take it out, and use --credentials.",
                settings=["credentials"],
            )
        if not is_secure(url):
            raise InputError(f"{name}: anyone on the way could alter it. Use https://.")
    return names


def is_secure(url: str) -> bool:
    """Plain HTTP is safe only within this machine."""
    parts = urlsplit(url)
    is_local = parts.hostname == "localhost"
    with suppress(ValueError):
        is_local = ip_address(parts.hostname or "").is_loopback
    return parts.scheme == "https" or (parts.scheme == "http" and is_local)


def refuse_unreadable_certificates() -> None:
    """HTTP clients would fail without naming the variable."""
    if file := os.environ.get("SSL_CERT_FILE"):
        try:
            ssl.create_default_context(cafile=file)
        except OSError:
            fault = (
                "in which no certificate can be read"
                if Path(file).exists()
                else "which is not there"
            )
            raise InputError(f"SSL_CERT_FILE names {file}, {fault}. Name a PEM file.") from None
    elif (folder := os.environ.get("SSL_CERT_DIR")) and not Path(folder).is_dir():
        raise InputError(f"SSL_CERT_DIR names {folder}, which is no folder. Correct or unset it.")


def _without_secrets(url: str) -> str:
    try:
        parts = urlsplit(url)
        if parts.hostname and parts.port != 0:
            host = parts.netloc.rpartition("@")[2]
            return f"{parts.scheme}://{host}{parts.path}" + ("?…" if parts.query else "")
    except ValueError:
        pass
    raise InputError("An input is no web address. Write it like https://example.org/gtfs.zip.")
