"""One conditional download over HTTPS."""

import hashlib
import logging
import socket
import ssl
import threading
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from http import HTTPStatus
from typing import Any, BinaryIO, NamedTuple

import httpx
from railcliques.flows.inputs.addresses import is_secure
from railcliques.flows.inputs.credentials import Credential, load_credential
from railcliques.flows.settings import RunSettings
from railcliques.transforms.core.errors import InputError, OutOfReachError
from railcliques.transforms.core.messages import naming

_MAX_REDIRECTS = 10
_MAX_SILENCE_S = 60
_GZIP = 16 + zlib.MAX_WBITS
_BROKEN = "the download broke off or was garbled"
_CONDITIONS = {"ETag": "If-None-Match", "Last-Modified": "If-Modified-Since"}
_PASSING = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)


class Version(NamedTuple):
    """What tells a server which version of a file we have. It holds for one address alone."""

    url_sha256: str
    """Of the address that answered, after all redirects."""
    conditions: dict[str, str]
    last_modified: str = ""


def download(url: str, known: Version, target: BinaryIO, settings: RunSettings) -> Version | None:
    """Fill the target, or return None if the known version has not been modified.

    Raises `ConnectionError` where another attempt may help. No error holds the address or
    anything that the server wrote, since either may hold a credential.
    """
    timeout_s = settings.download_timeout.total_seconds()
    # The length that the server states is then that of the file.
    headers = {"User-Agent": "railcliques", "Accept-Encoding": "identity"}
    with (
        _time_limit(timeout_s) as watch,
        _as_our_errors(),
        _without_request_log(),
        httpx.Client(timeout=min(timeout_s, _MAX_SILENCE_S), headers=headers) as client,
    ):
        client.event_hooks["request"].append(watch)
        answer, url_sha256 = _follow(client, httpx.URL(url), known, settings)
        was_conditional = known.conditions and known.url_sha256 == url_sha256
        if answer.status_code == HTTPStatus.NOT_MODIFIED and was_conditional:
            return None
        _refuse_status(answer.status_code)
        _refuse_size(int(answer.headers.get("Content-Length", 0)), settings)
        for block in _body(answer):
            _refuse_size(target.tell() + len(block), settings)
            target.write(block)
        if not target.tell():
            raise ConnectionError("the server sent an empty file")
    stated = {ours: answer.headers.get(theirs, "") for theirs, ours in _CONDITIONS.items()}
    conditions = {name: value for name, value in stated.items() if value and value.isascii()}
    return Version(url_sha256, conditions, answer.headers.get("Last-Modified", ""))


def _body(answer: httpx.Response) -> Iterator[bytes]:
    """Raises if it is cut off. httpx sees that by a stated length, but not by gzip's own end."""
    coding = answer.headers.get("Content-Encoding", "").lower()
    if coding in ("", "identity"):
        yield from answer.iter_raw()
        return
    if coding not in ("gzip", "x-gzip"):
        raise InputError("the server packs its answer, and not with gzip. Tell its keeper.")
    unpacker = zlib.decompressobj(_GZIP)
    for block in answer.iter_raw():
        while block:
            if unpacker.eof:  # gzip files may be joined end to end
                unpacker = zlib.decompressobj(_GZIP)
            yield unpacker.decompress(block)
            block = unpacker.unused_data
    if not unpacker.eof:
        raise ConnectionError(_BROKEN)


def _follow(
    client: httpx.Client, named: httpx.URL, known: Version, settings: RunSettings
) -> tuple[httpx.Response, str]:
    """The last answer, and the digest of its address.

    The credential goes to the named host and port alone, wherever that redirects.
    """
    places = {host.lower(): place for host, place in settings.credentials.items()}
    place = places.get(f"{named.host}:{named.port or 443}") or places.get(named.host)
    credential, url = load_credential(place) if place else Credential(), named
    for _ in range(_MAX_REDIRECTS):
        if (url.scheme, url.host, url.port) == (named.scheme, named.host, named.port):
            own = url.copy_merge_params(credential.query) if credential.query else url
            request = client.build_request("GET", own, headers=credential.headers)
        else:
            request = client.build_request("GET", _without(credential, url))
            request.headers.pop("Cookie", None)
        url_sha256 = hashlib.sha256(str(_without(credential, url)).encode()).hexdigest()
        if url_sha256 == known.url_sha256:
            request.headers.update(known.conditions)
        answer = client.send(request, stream=True)
        if not answer.has_redirect_location:
            return answer, url_sha256
        answer.close()
        before, url = url, url.join(answer.headers["Location"])
        if not is_secure(str(url)) or (before.scheme, url.scheme) == ("https", "http"):
            raise InputError("the server redirects to an address without https. Tell its keeper.")
    raise InputError("the server redirects without end. Check the address.")


def _without(credential: Credential, url: httpx.URL) -> httpx.URL:
    """Servers like to carry the query over into a redirect."""
    for name, value in url.params.multi_items():
        if any(secret in value for secret in credential.query.values()):
            url = url.copy_remove_param(name)
    return url


def _refuse_status(status: int) -> None:
    said = f"the server answers {status} {httpx.codes.get_reason_phrase(status)}".strip()
    if status in _PASSING or status >= HTTPStatus.INTERNAL_SERVER_ERROR:
        raise ConnectionError(said)
    if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
        raise InputError(f"{said}. " + naming("Give or renew this host's {credentials}."))
    if status != HTTPStatus.OK:
        raise InputError(f"{said}. Check the address.")


def _refuse_size(size: int, settings: RunSettings) -> None:
    if size > settings.max_download:
        excess = f"the file is larger than {settings.max_download:,} bytes. "
        raise InputError(excess + naming("Raise {max_download}."))


@contextmanager
def _time_limit(seconds: float) -> Iterator[Callable[[httpx.Request], None]]:
    """Gives a hook that watches a request. httpx itself limits only each wait, not their sum."""
    connections: list[socket.socket] = []
    is_over = threading.Event()

    def cut_off() -> None:
        is_over.set()
        for connection in connections:
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def trace(event: str, info: dict[str, Any]) -> None:
        if event.endswith("connect_tcp.complete"):
            connections.append(info["return_value"].get_extra_info("socket").dup())
            if is_over.is_set():
                cut_off()

    timer = threading.Timer(seconds, cut_off)
    timer.start()
    try:
        yield lambda request: request.extensions.update(trace=trace)
    finally:
        timer.cancel()
        for connection in connections:
            connection.close()
        if is_over.is_set():
            raise OutOfReachError(
                naming("the download takes longer than {download_timeout}")
            ) from None


@contextmanager
def _as_our_errors() -> Iterator[None]:
    try:
        yield
    except httpx.TimeoutException:
        raise ConnectionError("the server does not answer in time") from None
    except httpx.ConnectError as error:
        cause: BaseException | None = error
        while cause and not isinstance(cause, ssl.SSLCertVerificationError):
            cause = cause.__cause__ or cause.__context__
        if isinstance(cause, ssl.SSLCertVerificationError):
            raise InputError(
                f"its certificate is not trusted ({cause.verify_message}). "
                "For an authority of your own, name its file in SSL_CERT_FILE."
            ) from None
        raise ConnectionError(f"cannot connect ({error})") from None
    except (httpx.RequestError, zlib.error):
        raise ConnectionError(_BROKEN) from None
    except (httpx.InvalidURL, UnicodeError):
        raise InputError("the address, or one that it redirects to, is not valid.") from None


@contextmanager
def _without_request_log() -> Iterator[None]:
    """httpx logs each address with its query, and httpcore each redirect's."""

    def silence(_: logging.LogRecord) -> bool:
        return False

    with ExitStack() as undo:
        for logger in map(logging.getLogger, ("httpx", "httpcore.http11")):
            logger.addFilter(silence)
            undo.callback(logger.removeFilter, silence)
        yield
