"""The proxy and the certificates that the environment names for a web address."""

import os
import ssl
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from ipaddress import ip_address, ip_network
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit
from urllib.request import getproxies

import httpx
from railcliques.transforms.core.errors import InputError

_SCHEMES = ("http", "https", "socks5", "socks5h")


class Proxy(NamedTuple):
    variable: str
    """Messages name this, since the address may hold a password."""
    address: str


def proxy_for(url: httpx.URL) -> Proxy | None:
    """None for plain HTTP, which stays on this machine, and which a proxy could read."""
    stated = getproxies()
    if url.scheme != "https" or any(_covers(entry, url) for entry in _exceptions()):
        return None
    return next(
        (_checked(kind, stated[kind]) for kind in ("https", "all") if stated.get(kind)), None
    )


def trusted_certificates() -> ssl.SSLContext:
    for variable, is_there in (("SSL_CERT_FILE", Path.is_file), ("SSL_CERT_DIR", Path.is_dir)):
        if (place := os.environ.get(variable)) and not any(
            map(is_there, map(Path, place.split(os.pathsep)))
        ):
            raise InputError(f"{variable} names {place}, which is not there. Correct or unset it.")
        if place:
            break
    try:
        return httpx.create_ssl_context()
    except OSError:
        raise InputError(
            f"SSL_CERT_FILE names {os.environ.get('SSL_CERT_FILE')}, in which no certificate can "
            "be read. Give one in PEM format."
        ) from None


@contextmanager
def as_prefect_needs_them(api_url: str) -> Iterator[None]:
    """Its client reads all these variables by itself, and fails on some that are valid.

    A server on this machine is also kept from the proxy.
    """
    if os.environ.get("SSL_CERT_FILE"):
        trusted_certificates()
    stated, server = getproxies(), urlsplit(api_url)
    if not stated or "*" in _exceptions():
        yield
        return
    for kind in filter(stated.get, ("http", "https", "all")):
        _checked(kind, stated[kind])
    entries = [e.strip("[]") for e in _exceptions() if e.count(":") < 2 or _is_an_address(e)]
    is_local = server.hostname == "localhost" or _lies_in(server.hostname or "", "127.0.0.0/8")
    before = os.environ.get("no_proxy")  # it wins over NO_PROXY
    os.environ["no_proxy"] = ",".join([*entries, *[server.netloc] * is_local]) or "."
    try:
        yield
    finally:
        del os.environ["no_proxy"]
        os.environ.update({} if before is None else {"no_proxy": before})


def _checked(kind: str, address: str) -> Proxy:
    proxy = Proxy(f"{kind.upper()}_PROXY", address if "://" in address else f"http://{address}")
    with suppress(httpx.InvalidURL):
        if (url := httpx.URL(proxy.address)).scheme in _SCHEMES and url.host:
            return proxy
    raise InputError(
        f"{proxy.variable} names no proxy that can be used. Write it like http://proxy:3128 or "
        "socks5://proxy:1080."
    )


def _exceptions() -> list[str]:
    return [*filter(None, map(str.strip, getproxies().get("no", "").lower().split(",")))]


def _covers(entry: str, url: httpx.URL) -> bool:
    """An entry of NO_PROXY is `*`, a network, or a host with all below it and maybe a port."""
    if entry == "*" or _lies_in(url.host, entry):
        return True
    try:
        named = urlsplit(entry if "://" in entry else f"//{entry}")
        host, port = (named.hostname or "").lstrip("*."), named.port
    except ValueError:
        return False
    is_the_host = f".{url.host}".endswith(f".{host}") or _lies_in(url.host, host)
    return is_the_host and port in (None, url.port or 443) and named.scheme in ("", "all", "https")


def _lies_in(host: str, network: str) -> bool:
    with suppress(ValueError):
        return ip_address(host) in ip_network(network.strip("[]"), strict=False)
    return False


def _is_an_address(entry: str) -> bool:
    return "/" not in entry and _lies_in(entry.strip("[]"), entry)
