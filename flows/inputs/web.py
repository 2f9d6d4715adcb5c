"""One conditional download over HTTPS."""

import hashlib
import logging
import re
import socket
import ssl
import threading
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC
from email.message import Message
from email.utils import collapse_rfc2231_value, parsedate_to_datetime
from http import HTTPStatus
from http.cookiejar import CookieJar
from typing import Any, BinaryIO, NamedTuple
from urllib.parse import urlsplit

import httpx
import socksio
from railcliques.flows.inputs.addresses import is_secure
from railcliques.flows.inputs.bodies import BROKEN, unpacked
from railcliques.flows.inputs.credentials import Credential, load_credential
from railcliques.flows.inputs.proxies import Proxy, proxy_for, trusted_certificates
from railcliques.flows.settings import RunSettings
from railcliques.transforms.core.durations import format_ms
from railcliques.transforms.core.errors import (
    ComeBackLaterError,
    InputError,
    NotSoonError,
    OutOfReachError,
)
from railcliques.transforms.core.messages import naming

_MAX_REDIRECTS = 10
_MAX_SILENCE_S = 60
MAX_RETRY_AFTER_S = 300
# Without packing, the length that the server states is that of the file.
_HEADERS = {"User-Agent": "railcliques", "Accept-Encoding": "identity"}
_CONDITIONS = {"ETag": "If-None-Match", "Last-Modified": "If-Modified-Since"}
_PASSING = (HTTPStatus.ACCEPTED, HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)


class Version(NamedTuple):
    """What tells a server which version of a file we have. It holds for one address alone."""

    url_sha256: str
    """Of the address that answered, after all redirects."""
    conditions: dict[str, str]
    last_modified: str = ""
    file_name: str = ""


class Visit:
    """What lasts through all attempts at one address."""

    def __init__(self, url: str, settings: RunSettings) -> None:
        named = urlsplit(url)
        host = (named.hostname or "").lower()
        places = {key.lower(): place for key, place in settings.credentials.items()}
        place = places.get(f"{host}:{named.port or 443}") or places.get(host)
        self.credential = load_credential(place) if place else Credential()
        self.cookies, self.other_ports_cookies = CookieJar(), CookieJar()
        self.proxy: Proxy | None = None
        """That of the latest request."""


def download(
    url: str, known: Version, target: BinaryIO, visit: Visit, settings: RunSettings
) -> Version | None:
    """Fill the target, or return None if the known version has not been modified.

    Raises `ConnectionError` where another attempt may help. No error holds the address or
    anything that the server wrote, since either may hold a credential.
    """
    timeout_s = settings.download_timeout.total_seconds()
    with (
        _time_limit(timeout_s) as watch,
        _as_our_errors(visit),
        _without_request_log(),
        ExitStack() as clients,
    ):

        def client_for(hop: httpx.URL, cookies: CookieJar) -> httpx.Client:
            visit.proxy = proxy_for(hop)
            client = httpx.Client(
                timeout=min(timeout_s, _MAX_SILENCE_S),
                headers=_HEADERS,
                cookies=cookies,
                event_hooks={"request": [watch]},
                proxy=visit.proxy.address if visit.proxy else None,
                verify=trusted_certificates() if hop.scheme == "https" else True,
                trust_env=False,
            )
            return clients.enter_context(client)

        answer, url_sha256 = _follow(client_for, httpx.URL(url), known, visit)
        was_conditional = known.conditions and known.url_sha256 == url_sha256
        if answer.status_code == HTTPStatus.NOT_MODIFIED and was_conditional:
            return None
        _refuse_status(answer)
        _refuse_size(int(answer.headers.get("Content-Length", 0)), settings)
        for block in unpacked(answer.iter_raw(), answer.headers.get("Content-Encoding", "")):
            _refuse_size(target.tell() + len(block), settings)
            target.write(block)
        if not target.tell():
            raise ConnectionError("the server sent an empty file")
    stated = {ours: answer.headers.get(theirs, "") for theirs, ours in _CONDITIONS.items()}
    conditions = {name: value for name, value in stated.items() if value and value.isascii()}
    return Version(
        url_sha256, conditions, answer.headers.get("Last-Modified", ""), _name_in(answer)
    )


def _follow(
    client_for: Callable[[httpx.URL, CookieJar], httpx.Client],
    named: httpx.URL,
    known: Version,
    visit: Visit,
) -> tuple[httpx.Response, str]:
    """The last answer, and the digest of its address.

    The credential goes to the named host and port alone, wherever that redirects.
    """
    credential, url = visit.credential, named
    for _ in range(_MAX_REDIRECTS):
        is_named = (url.scheme, url.host, url.port) == (named.scheme, named.host, named.port)
        # Cookies know no ports, and one that a credential has earned is as good as that.
        is_another_port = credential.secrets and not is_named and url.host == named.host
        client = client_for(url, visit.other_ports_cookies if is_another_port else visit.cookies)
        bare = _with_query(url, credential.out_of(url.query.decode()))
        if is_named:
            own = _with_query(url, credential.into(url.query.decode()))
            request = client.build_request("GET", own, headers=credential.headers)
        else:
            request = client.build_request("GET", bare)
        url_sha256 = hashlib.sha256(str(bare).encode()).hexdigest()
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


def _with_query(url: httpx.URL, query: str) -> httpx.URL:
    return url if query == url.query.decode() else url.copy_with(query=query.encode() or None)


def _name_in(answer: httpx.Response) -> str:
    """By RFC 6266, where `filename*` wins."""
    header = Message()
    header["Content-Disposition"] = answer.headers.get("Content-Disposition", "")
    stated = header.get_params([], "Content-Disposition")
    names = sorted((v for key, v in stated if key == "filename"), key=lambda v: isinstance(v, str))
    return collapse_rfc2231_value(names[0]) if names else ""


def _refuse_status(answer: httpx.Response) -> None:
    status = answer.status_code
    said = f"the server answers {status} {httpx.codes.get_reason_phrase(status)}".strip()
    if status in _PASSING or status >= HTTPStatus.INTERNAL_SERVER_ERROR:
        if (wait_s := _asked_wait_s(answer)) > MAX_RETRY_AFTER_S:
            raise NotSoonError(
                f"{said} and asks to wait {format_ms(int(wait_s) * 1000)}, past the limit of "
                f"{format_ms(MAX_RETRY_AFTER_S * 1000)}"
            )
        raise ComeBackLaterError(said, wait_s)
    if status == HTTPStatus.PROXY_AUTHENTICATION_REQUIRED:
        raise _proxy_wants_a_password("HTTPS_PROXY")
    if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
        raise InputError(f"{said}. " + naming("Give or renew this host's {credentials}."))
    if status != HTTPStatus.OK:
        raise InputError(f"{said}. Check the address.")


def _asked_wait_s(answer: httpx.Response) -> float:
    """`Retry-After` holds seconds, or a time by the server's own clock."""
    if re.fullmatch("[0-9]+", text := answer.headers.get("Retry-After", "").strip()):
        return min(float(text), 1e9)

    def seconds(stated: str) -> float | None:
        with suppress(ValueError, OverflowError):
            moment = parsedate_to_datetime(stated)
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        return None

    now_s = seconds(answer.headers.get("Date", "")) or time.time()
    return max(0.0, (seconds(text) or now_s) - now_s)


def _proxy_wants_a_password(variable: str) -> InputError:
    return InputError(
        f"a proxy on the way wants a password. Give it in {variable}, like "
        "http://user:password@proxy:3128."
    )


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
def _as_our_errors(visit: Visit) -> Iterator[None]:
    def by_way_of() -> str:
        return f" through the proxy in {visit.proxy.variable}" if visit.proxy else ""

    try:
        yield
    except (httpx.ProxyError, socksio.SOCKSError) as error:
        if visit.proxy and re.match("407|.*(?:authentication|username)", str(error)):
            raise _proxy_wants_a_password(visit.proxy.variable) from None
        status = "".join(f" (status {code})" for code in re.findall(r"^\d{3}", str(error)))
        raise ConnectionError(f"it is not let{by_way_of()}{status}") from None
    except httpx.TimeoutException:
        raise ConnectionError(f"the server does not answer in time{by_way_of()}") from None
    except httpx.ConnectError as error:
        cause: BaseException | None = error
        while cause and not isinstance(cause, ssl.SSLCertVerificationError):
            cause = cause.__cause__ or cause.__context__
        if isinstance(cause, ssl.SSLCertVerificationError):
            raise InputError(
                f"its certificate is not trusted ({cause.verify_message}). "
                "For an authority of your own, name its file in SSL_CERT_FILE."
            ) from None
        raise ConnectionError(f"cannot connect{by_way_of()} ({error})") from None
    except (httpx.RequestError, zlib.error):
        raise ConnectionError(BROKEN) from None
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
