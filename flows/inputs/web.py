"""One conditional download over HTTPS. requests knows the proxies, cookies and redirects.

A host's credential comes from the environment or a Prefect secret. No message repeats it.
"""

import gzip
import hashlib
import logging
import os
import re
import ssl
import time
import zlib
from base64 import b64encode
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from email.message import Message
from email.utils import collapse_rfc2231_value
from http import HTTPStatus
from http.client import responses
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import SplitResult, quote, unquote, unquote_plus, urlsplit

import requests
import socks
import urllib3
from railcliques.flows.inputs.addresses import is_secure, refuse_unreadable_certificates
from railcliques.flows.settings import RunSettings
from railcliques.transforms.core.durations import format_ms
from railcliques.transforms.core.errors import (
    ComeBackLaterError,
    InputError,
    NotSoonError,
    OutOfReachError,
)
from requests.adapters import HTTPAdapter
from requests.utils import get_environ_proxies

_MAX_REDIRECTS = 10
_MAX_SILENCE_S = 60
_MAX_RETRY_AFTER_S = 300
_BLOCK_BYTES = 1 << 20
# Without packing, the length that the server states is that of the file.
_HEADERS = {"User-Agent": "railcliques", "Accept-Encoding": "identity"}
_CONDITIONS = {"ETag": "If-None-Match", "Last-Modified": "If-Modified-Since"}
_PASSING = (HTTPStatus.ACCEPTED, HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)
_BROKEN = "the download broke off or was garbled"
_PROXY_PASSWORD = (
    "a proxy on the way wants a password. Give it in HTTPS_PROXY, like "
    "http://user:password@proxy:3128."
)


class Version(NamedTuple):
    """What tells a server which version of a file we have. It holds for one address alone."""

    url_sha256: str
    """Of the address that answered, after all redirects."""
    conditions: dict[str, str]
    last_modified: str = ""
    file_name: str = ""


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


class Visit:
    """All attempts at one address. They share their cookies, which urllib3's retries would not."""

    def __init__(self, url: str, settings: RunSettings) -> None:
        self.url, self.settings = url, settings
        self.credential = _load_credential(url, settings.credentials)
        self.session = session = requests.Session()
        session.headers.update(_HEADERS)
        session.max_redirects = _MAX_REDIRECTS
        session.trust_env = False  # or .netrc would count as a credential
        refuse_unreadable_certificates()
        session.verify = os.environ.get("SSL_CERT_FILE") or os.environ.get("SSL_CERT_DIR") or True

    def download(self, known: Version, target: Path) -> Version | None:
        """Fill the target, or return None if the known version has not been modified.

        Raises `ConnectionError` where another attempt may help.
        """
        limit_s = self.settings.download_timeout.total_seconds()
        deadline, hops = time.monotonic() + limit_s, _Hops(self.credential, known)
        for scheme in ("https://", "http://"):
            self.session.mount(scheme, hops)
        with _without_secrets(), self.session as session:
            with session.get(self.url, stream=True, timeout=min(limit_s, _MAX_SILENCE_S)) as answer:
                was_conditional = known.conditions and known.url_sha256 == hops.url_sha256
                if answer.status_code == HTTPStatus.NOT_MODIFIED and was_conditional:
                    return None
                _refuse_status(answer)
                self._refuse_size(answer.raw.length_remaining or 0)
                self._save(answer.raw, target, deadline)
            # Not by urllib3, which takes a cut-off gzip stream for whole.
            packing = answer.headers.get("Content-Encoding", "").lower()
            if re.search("br|compress|deflate|zstd", packing):
                raise InputError("the server packs its answer, and not with gzip. Tell its keeper.")
            if "gzip" in packing and _is_gzip(target):
                with gzip.open(target.rename(target.with_suffix(".gz"))) as unpacked:
                    self._save(unpacked, target, deadline)
        stated = {ours: answer.headers.get(theirs, "") for theirs, ours in _CONDITIONS.items()}
        conditions = {name: value for name, value in stated.items() if value and value.isascii()}
        modified = answer.headers.get("Last-Modified", "")
        return Version(hops.url_sha256, conditions, modified, _name_in(answer))

    def _save(self, body: Any, target: Path, deadline: float) -> None:
        too_slow = "the download takes longer than --download-timeout"
        with target.open("wb") as file:
            while block := body.read1(_BLOCK_BYTES):
                self._refuse_size(file.tell() + len(block))
                if time.monotonic() > deadline:
                    raise OutOfReachError(too_slow, settings=["download_timeout"])
                file.write(block)
            if not file.tell():
                raise ConnectionError("the server sent an empty file")

    def _refuse_size(self, size: int) -> None:
        if size > self.settings.max_download:
            excess = f"the file is larger than {self.settings.max_download:,} bytes. "
            raise InputError(excess + "Raise --max-download.", settings=["max_download"])


class _Hops(HTTPAdapter):
    """Gives an address, and each that it redirects to, only what is meant for that one."""

    def __init__(self, credential: Credential, known: Version) -> None:
        super().__init__()
        self.credential, self.known = credential, known
        self.asked: list[SplitResult] = []
        self.url_sha256 = ""

    def send(self, request: requests.PreparedRequest, **options: Any) -> requests.Response:  # type: ignore[override]
        request, url = request.copy(), urlsplit(request.url or "")  # the next hop starts afresh
        is_plain = url.scheme == "http"
        if not is_secure(url.geturl()) or (
            is_plain and any(u.scheme == "https" for u in self.asked)
        ):
            raise InputError("the server redirects to an address without https. Tell its keeper.")
        self.asked.append(url)
        named = self.asked[0]
        request.url = url._replace(query=self.credential.out_of(url.query)).geturl()
        self.url_sha256 = hashlib.sha256(request.url.encode()).hexdigest()
        if self.url_sha256 == self.known.url_sha256:
            request.headers.update(self.known.conditions)
        if _origin(url) == _origin(named):
            request.url = url._replace(query=self.credential.into(url.query)).geturl()
            request.headers.update(self.credential.headers)
        elif self.credential.secrets and url.hostname == named.hostname:
            # Cookies know no ports, and one that a credential has earned is as good as that.
            request.headers.pop("Cookie", None)
        # Plain HTTP stays on this machine, and a proxy could read it.
        options["proxies"] = {} if is_plain else get_environ_proxies(request.url)
        answer = super().send(request, **options)
        if answer.is_redirect:
            answer.close()  # or requests reads its body, however long
        return answer


def _load_credential(url: str, places: dict[str, str]) -> Credential:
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


def _origin(url: SplitResult) -> tuple[object, ...]:
    return url.scheme, url.hostname, url.port or 443


def _is_gzip(file: Path) -> bool:
    """Servers also label plain files so."""
    with file.open("rb") as stream:
        return stream.read(2) == b"\x1f\x8b"


def _name_in(answer: requests.Response) -> str:
    """By RFC 6266, where `filename*` wins."""
    header = Message()
    header["Content-Disposition"] = answer.headers.get("Content-Disposition", "")
    stated = header.get_params([], "Content-Disposition")
    names = sorted((v for key, v in stated if key == "filename"), key=lambda v: isinstance(v, str))
    return collapse_rfc2231_value(names[0]) if names else ""


def _refuse_status(answer: requests.Response) -> None:
    status = answer.status_code
    said = f"the server answers {status} {responses.get(status, '')}".strip()
    if status in _PASSING or status >= HTTPStatus.INTERNAL_SERVER_ERROR:
        wait_s = 0.0
        with suppress(urllib3.exceptions.InvalidHeader):
            wait_s = urllib3.Retry().get_retry_after(answer.raw) or 0
        if wait_s > _MAX_RETRY_AFTER_S:
            raise NotSoonError(
                f"{said} and asks to wait {format_ms(int(wait_s) * 1000)}, past the limit of "
                f"{format_ms(_MAX_RETRY_AFTER_S * 1000)}"
            )
        raise ComeBackLaterError(said, wait_s)
    if status == HTTPStatus.PROXY_AUTHENTICATION_REQUIRED:
        raise InputError(_PROXY_PASSWORD)
    if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
        raise InputError(
            f"{said}. Give or renew this host's --credentials.", settings=["credentials"]
        )
    if status != HTTPStatus.OK:
        raise InputError(f"{said}. Check the address.")


@contextmanager
def _without_secrets() -> Iterator[None]:
    """The libraries' logs and errors repeat each address, with its query."""

    def silence(_: logging.LogRecord) -> bool:
        return False

    loggers = [logging.getLogger(f"urllib3.{name}") for name in ("connection", "connectionpool")]
    for logger in loggers:
        logger.addFilter(silence)
    try:
        yield
    except InputError:
        raise
    except (requests.RequestException, urllib3.exceptions.HTTPError, ValueError) as error:
        raise _in_our_words(error) from None
    except (EOFError, gzip.BadGzipFile, zlib.error):
        raise ConnectionError(_BROKEN) from None
    finally:
        for logger in loggers:
            logger.removeFilter(silence)


def _in_our_words(error: BaseException) -> Exception:
    cause = error
    while earlier := cause.__cause__ or cause.__context__:
        cause = earlier
    match error, cause:
        case _, ssl.SSLCertVerificationError(verify_message=why):
            return InputError(
                f"its certificate is not trusted ({why}). "
                "For an authority of your own, name its file in SSL_CERT_FILE."
            )
        case _, socks.SOCKS5AuthError():
            return InputError(_PROXY_PASSWORD)
        case requests.exceptions.ProxyError(), _:
            statuses = re.findall(r"failed: (\d{3})", str(cause))
            if "407" in statuses:
                return InputError(_PROXY_PASSWORD)
            why = f"status {statuses[0]}" if statuses else "no answer"
            return ConnectionError(f"it is not let through the proxy in HTTPS_PROXY ({why})")
        case _, TimeoutError():
            return ConnectionError("the server does not answer in time")
        case requests.TooManyRedirects(), _:
            return InputError("the server redirects without end. Check the address.")
        case ValueError(), _:
            return InputError(
                "the address, one that it redirects to, or the proxy in HTTPS_PROXY or ALL_PROXY "
                "is not valid. Write a proxy like http://proxy:3128 or socks5h://proxy:1080."
            )
        case requests.ConnectionError(), OSError(strerror=str(why)):
            return ConnectionError(f"cannot connect ({why})")
    return ConnectionError(_BROKEN)
