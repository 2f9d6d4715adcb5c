"""One conditional download over HTTPS."""

import logging
import ssl
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from http import HTTPStatus
from typing import BinaryIO

import httpx

from railcliques.flows.inputs.addresses import is_secure
from railcliques.flows.inputs.credentials import Credential, load_credential
from railcliques.flows.settings import RunSettings
from railcliques.transforms.errors import InputError

_MAX_REDIRECTS = 10
_MAX_SILENCE_S = 60
_PASSING = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)


def download(
    url: str, conditions: Mapping[str, str], target: BinaryIO, settings: RunSettings
) -> httpx.Headers | None:
    """Fill the target and return the answer's headers, or None if it has not been modified.

    Raises `ConnectionError` where another attempt may help. No error holds the address or
    anything that the server wrote, since either may hold a credential.
    """
    timeout_s = settings.download_timeout.total_seconds()
    deadline = time.monotonic() + timeout_s
    # The length that the server states is then that of the file.
    headers = {"User-Agent": "railcliques", "Accept-Encoding": "identity", **conditions}
    with (
        _as_our_errors(),
        _without_request_log(),
        httpx.Client(timeout=min(timeout_s, _MAX_SILENCE_S), headers=headers) as client,
        closing(_follow(client, httpx.URL(url), settings)) as answer,
    ):
        if answer.status_code == HTTPStatus.NOT_MODIFIED and conditions:
            return None
        _refuse_status(answer.status_code)
        _refuse_size(int(answer.headers.get("Content-Length", 0)), settings)
        for block in answer.iter_bytes():  # raises if the body is shorter than was stated
            _refuse_size(target.tell() + len(block), settings)
            target.write(block)
            if time.monotonic() > deadline:
                raise ConnectionError("the download takes longer than --download-timeout")
        if not target.tell():
            raise ConnectionError("the server sent an empty file")
        return answer.headers


def _follow(client: httpx.Client, named: httpx.URL, settings: RunSettings) -> httpx.Response:
    """The credential goes to the named host and port alone, wherever that redirects."""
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
        answer = client.send(request, stream=True)
        if not answer.has_redirect_location:
            return answer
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
        raise InputError(f"{said}. Give or renew this host's --credentials.")
    if status != HTTPStatus.OK:
        raise InputError(f"{said}. Check the address.")


def _refuse_size(size: int, settings: RunSettings) -> None:
    if size > settings.max_download:
        raise InputError(
            f"the file is larger than {settings.max_download:,} bytes. Raise --max-download."
        )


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
    except httpx.RequestError:
        raise ConnectionError("the download broke off or was garbled") from None
    except (httpx.InvalidURL, UnicodeError):
        raise InputError("the address, or one that it redirects to, is not valid.") from None


@contextmanager
def _without_request_log() -> Iterator[None]:
    """httpx logs each address with its query, and httpcore each redirect's."""

    def silence(_: logging.LogRecord) -> bool:
        return False

    loggers = [logging.getLogger(name) for name in ("httpx", "httpcore.http11")]
    for logger in loggers:
        logger.addFilter(silence)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeFilter(silence)
