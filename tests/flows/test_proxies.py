"""Downloads behind a real proxy on loopback."""

import os

import pytest
import trustme
from railcliques.flows.orchestration import steps

from tests.flows.web import proxy_server, web_server

PLAN = b"resource,train,start,end\nR,a,0,10\n"
AUTHORITY = trustme.CA()


@pytest.fixture(autouse=True)
def environment(monkeypatch, tmp_path):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    AUTHORITY.cert_pem.write_to_path(tmp_path / "ca.pem")
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
    monkeypatch.setattr(steps, "RETRY_DELAYS_S", (0, 0, 0))


@pytest.fixture
def download(cli, tmp_path, monkeypatch):
    def call(*options, authority=AUTHORITY, **variables):
        for name, value in variables.items():
            monkeypatch.setenv(name, str(value))
        with web_server(lambda _: (200, {}, PLAN), authority) as server:
            url = f"{server.url}/plan.csv"
            return cli("run", url, "--out", tmp_path / "out", "--no-prefect", *options)

    return call


@pytest.mark.parametrize(
    ("variable", "scheme"),
    [("HTTPS_PROXY", "http://"), ("https_proxy", ""), ("ALL_PROXY", "socks5://")],
)
def test_a_download_goes_through_the_proxy(variable, scheme, download):
    with proxy_server() as proxy:
        result = download(**{variable: scheme + proxy.address}, NO_PROXY="[::1],fe80::/10,::1/128")
    assert (result.status, len(proxy.seen)) == (0, 1)


def test_plain_http_never_shows_its_credential_to_a_proxy(download):
    with proxy_server() as proxy:
        variables = dict.fromkeys(("HTTP_PROXY", "ALL_PROXY"), f"http://{proxy.address}")
        result = download(
            "--credentials", "127.0.0.1=env:KEY", authority=None, KEY="k", **variables
        )
    assert (result.status, proxy.seen) == (0, [])


@pytest.mark.parametrize(
    ("refusal", "status", "message"),
    [
        (407, 2, "wants a password. Give it in HTTPS_PROXY"),
        (502, 3, "proxy in HTTPS_PROXY (status 502"),
    ],
)
def test_a_proxys_refusal_is_not_blamed_on_the_feed(refusal, status, message, download):
    with proxy_server(refusal) as proxy:
        result = download(HTTPS_PROXY=f"http://me:s3cr3t@{proxy.address}")
    assert (result.status, message in result.err, "s3cr3t" in result.err) == (status, True, False)


@pytest.mark.parametrize(
    ("variable", "value", "message"),
    [
        ("ALL_PROXY", "ftp://127.0.0.1:1", "ALL_PROXY is not valid"),
        ("SSL_CERT_FILE", "/no/such.pem", "SSL_CERT_FILE names /no/such.pem, which is not there"),
        ("SSL_CERT_FILE", __file__, "no certificate can be read"),
    ],
    ids=range(3),
)
def test_a_variable_that_cannot_be_used_is_named(variable, value, message, download):
    result = download(**{variable: value})
    assert (result.status, message in result.err) == (2, True)


def test_a_missing_folder_of_certificates_is_named(download):
    result = download(SSL_CERT_FILE="", SSL_CERT_DIR="/no/such")
    assert (result.status, "SSL_CERT_DIR names /no/such" in result.err) == (2, True)


@pytest.mark.parametrize(
    ("entries", "is_direct"),
    [("127.0.0.1", True), ("a, 127.0.0.0/8", True), ("*", True), ("10.0.0.0/8,::1", False)],
)
def test_what_no_proxy_covers(entries, is_direct, download):
    with proxy_server() as proxy:
        result = download(HTTPS_PROXY=proxy.address, NO_PROXY=entries)
    assert (result.status, not proxy.seen) == (0, is_direct)


def test_the_proxy_is_chosen_anew_after_a_redirect(cli, monkeypatch, tmp_path):
    with (
        proxy_server() as proxy,
        web_server(lambda _: (200, {}, PLAN), AUTHORITY) as feed,
        web_server(lambda _: (302, {"Location": f"{feed.url}/plan.csv"}, b"")) as portal,
    ):
        monkeypatch.setenv("ALL_PROXY", f"http://{proxy.address}")
        result = cli("run", portal.url, "--out", tmp_path / "out", "--no-prefect")
    assert (result.status, [seen[:7] for seen in proxy.seen]) == (0, [b"CONNECT"])
