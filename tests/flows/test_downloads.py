"""https:// inputs, from real TLS servers on loopback."""

import gzip
import logging
import shutil
import time
import zipfile
import zlib
from email.utils import formatdate
from itertools import repeat
from pathlib import Path
from types import SimpleNamespace

import pytest
import trustme
from railcliques.flows.orchestration import steps

import railcliques
from tests.flows.web import web_server
from tests.processes import assert_same_tables, free_port

PLAN = b"resource,train,start,end\nR,a,0,10\nR,b,5,15\n"
CHUNK = b"%x\r\n%s\r\n" % (len(PLAN), PLAN)  # and not the empty one that ends a body
SECRET = "s3cr3t"
PAGE = b"<!DOCTYPE html><html><style>p {}</style><h1>Sorry</h1><p>No key %s</p>"
AUTHORITY = trustme.CA()


@pytest.fixture
def run(cli, tmp_path, monkeypatch):
    AUTHORITY.cert_pem.write_to_path(tmp_path / "ca.pem")
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setattr(steps, "RETRY_DELAYS_S", (0, 0, 0))
    return lambda *arguments: cli("run", *arguments, "--out", tmp_path / "out", "--no-prefect")


def in_turn(*answers):
    left = list(answers)
    return lambda _: left.pop(0) if len(left) > 1 else left[0]


def test_a_second_night_only_asks_and_a_new_export_is_taken(run, publish, write, tmp_path):
    served = {"content": PLAN, "tag": '"1"'}

    def answer(request):
        if request.headers["If-None-Match"] == served["tag"]:
            return 304, {}, b""
        return 200, {"ETag": served["tag"]}, served["content"]

    with web_server(answer, AUTHORITY) as server:
        url = f"{server.url}/exports/plan.csv"
        statuses = [run(url, "--json").json["status"] for _ in "ab"]
        served |= {"content": PLAN + b"R,c,7,9\n", "tag": '"2"'}
        statuses.append(run(url, "--json").json["status"])
        [copy] = tmp_path.glob("out/.downloads/*/plan.csv")
        copy.write_bytes(PLAN)  # a spoilt copy is not trusted
        statuses.append(run(url, "--json").json["status"])
    assert statuses == ["published", "unchanged", "published", "unchanged"]
    assert [r.headers["If-None-Match"] for r in server.requests] == [None, '"1"', '"1"', None]
    assert_same_tables(tmp_path / "out", publish(write("plan.csv", served["content"])))
    assert [f.path for f in railcliques.open_run(tmp_path / "out").manifest.inputs] == [url]


def test_an_export_is_as_old_as_its_server_says(run):
    modified = formatdate(time.time() - 40 * 3600, usegmt=True)
    answers = in_turn((200, {"Last-Modified": modified}, PLAN), (304, {}, b""))
    with web_server(answers, AUTHORITY) as server:
        said = [run(f"{server.url}/plan.csv", "--stale-after", "36h").out for _ in "ab"]
    assert all("the newest export is 40h old" in text for text in said)
    assert server.requests[1].headers["If-Modified-Since"] == modified


def test_passing_faults_and_a_short_body_are_tried_again(run):
    short = (200, {"Content-Length": len(PLAN)}, PLAN[:-9])  # it ends with a whole row
    with web_server(
        in_turn((503, {}, b""), (429, {}, b""), short, (200, {}, PLAN)), AUTHORITY
    ) as s:
        assert run(f"{s.url}/plan.csv", "--json").json["trains"] == 2


def test_a_tag_holds_only_for_the_address_that_gave_it(run):
    files = {"/1.csv": PLAN, "/2.csv": PLAN + b"R,c,7,9\n"}
    targets = ["/1.csv", "/1.csv", "/2.csv"]

    def answer(request):
        if request.path not in files:
            return 302, {"Location": targets.pop(0)}, b""
        if request.headers["If-None-Match"]:
            return 304, {}, b""
        return 200, {"ETag": '"1"'}, files[request.path]

    with web_server(answer, AUTHORITY) as server:
        trains = [run(f"{server.url}/latest.csv", "--json").json["trains"] for _ in "abc"]
    assert trains == [2, 2, 3]
    assert [bool(r.headers["If-None-Match"]) for r in server.requests[1::2]] == [False, True, False]


def test_addresses_that_differ_in_their_query_are_no_deliveries_of_one_feed(run):
    def answer(request):
        content = gzip.compress(PLAN[:25]) + gzip.compress(f"R,{request.path[-1]},0,9".encode())
        return 200, {"Content-Encoding": "gzip"}, content

    with web_server(answer, AUTHORITY) as server:
        urls = [f"{server.url}/plan.csv?region={region}" for region in "ns"]
        assert run(*urls, "--deliveries", "newest", "--json").json["trains"] == 2


def test_headers_without_end_are_a_broken_download(run):
    class Endless(dict):
        def items(self):
            connection = server.requests[-1].connection
            connection.sendall(b"HTTP/1.1 200 OK\r\n")
            for line in slowly(0):
                connection.sendall(b"X: " + line)

    with web_server(lambda _: (200, Endless(), [])) as server:
        result = run(f"{server.url}/plan.csv")
    assert (result.status, "broke off" in result.err) == (3, True)


def slowly(pause_s):
    while True:
        yield b"R,a,0,1\n"
        time.sleep(pause_s)


@pytest.mark.parametrize(
    ("answer", "status", "attempts", "message"),
    [
        (lambda _: (404, {}, b"no"), 2, 1, "404 Not Found. Check the address"),
        (lambda _: (401, {}, b"no"), 2, 1, "this host's --credentials"),
        (lambda _: (202, {}, b"soon"), 3, 4, "202 Accepted"),
        (lambda _: (503, {"Retry-After": 301}, b""), 3, 1, "wait 5m1s, past the limit of 5m"),
        (lambda _: (407, {}, b"no"), 2, 1, "a proxy on the way wants a password"),
        (
            lambda r: (200, {}, PAGE % r.path.encode()),
            2,
            1,
            "a web page in place of an export, beginning 'Sorry No key /plan.csv?key=…'",
        ),
        (
            lambda _: (200, {}, b'{"error": "Quota used up"}'),
            2,
            1,
            """JSON in place of an export, beginning '{"error": "Quota""",
        ),
        (
            lambda _: (200, {}, b"<?xml version='1.0'?><Error>Gone</Error>"),
            2,
            1,
            "XML in place of an export, beginning 'Gone'",
        ),
        (lambda _: (206, {}, PLAN), 2, 1, "206"),
        (lambda _: (500, {}, b"no"), 3, 4, "500 Internal Server Error"),
        (lambda _: (200, {"Content-Length": 999}, PLAN), 3, 4, "broke off"),
        (lambda _: (200, {}, b""), 3, 4, "empty file"),
        (lambda _: (200, {}, slowly(0.02)), 3, 4, "--download-timeout"),
        (lambda _: (200, {}, slowly(2)), 3, 4, "time"),
        (lambda _: (200, {"Content-Encoding": "gzip"}, [gzip.compress(PLAN)[:-8]]), 3, 4, "broke"),
        (lambda _: (200, {"Content-Encoding": "br"}, b"\x1b\x2b\x00" * 9), 2, 1, "not with gzip"),
        (lambda _: (200, {"Content-Encoding": "deflate"}, zlib.compress(PLAN)), 2, 1, "with gzip"),
        (lambda _: (200, {"Transfer-Encoding": "chunked"}, [CHUNK]), 3, 4, "broke off"),
        (lambda _: (302, {"Location": "/again"}, repeat(PLAN)), 2, 11, "without end"),
        (lambda _: (302, {"Location": f"https://[?{SECRET}"}, b""), 2, 1, "is not valid"),
        (lambda _: (200, {"Content-Length": 10**9}, PLAN), 2, 1, "Raise --max-download"),
        (lambda _: (200, {}, repeat(PLAN * 100)), 2, 1, "Raise --max-download"),
        (lambda _: (200, {"Content-Encoding": "gzip"}, gzip.compress(PLAN * 999)), 2, 1, "larger"),
        (lambda _: (302, {"Location": "/again"}, b""), 2, 11, "without end"),
        (lambda _: (200, {}, PLAN + b"R,c,x,1"), 2, 1, "/plan.csv?…, row 4"),
    ],
)
def test_a_bad_download_says_why_and_publishes_nothing(
    answer, status, attempts, message, run, tmp_path
):
    with web_server(answer, AUTHORITY) as server:
        limits = (
            "--max-download",
            "10kB",
            "--download-timeout",
            "0.3s" if "time" in message else "1m",
        )
        result = run(f"{server.url}/plan.csv?key={SECRET}", *limits)
    assert result.status == status
    assert len(server.requests) == attempts or "time" in message
    assert f"{server.url}/plan.csv" in result.err
    assert message in result.err
    assert SECRET not in result.err
    assert not (tmp_path / "out/runs").exists()


@pytest.mark.parametrize(
    ("kept", "sent"),
    [
        (SECRET, f"Authorization: Bearer {SECRET}"),
        (f"me:{SECRET}", "Authorization: Basic bWU6czNjcjN0"),
        (f"Token id:{SECRET}", f"Authorization: Token id:{SECRET}"),
        (f"?key={SECRET}%2B", f"key={SECRET}%2B "),
        (f"X-Api-Key: {SECRET}", f"X-Api-Key: {SECRET}"),
        (f"?key={SECRET}", f"?day=1&key={SECRET}"),
    ],
)
def test_a_credential_reaches_its_own_host_and_nothing_else(
    kept, sent, run, monkeypatch, caplog, tmp_path
):
    monkeypatch.setenv("FEED_KEY", kept)
    caplog.set_level(logging.DEBUG)

    def redirect(request):
        path, _, query = request.path.partition("?")
        target = "/moved" if path == "/plan.csv" else f"{other.url}/file"
        return 302, {"Location": f"{target}?{query}", "Set-Cookie": f"session={SECRET}"}, b""

    with (
        web_server(lambda _: (200, {}, PLAN), AUTHORITY) as other,
        web_server(redirect, AUTHORITY) as own,
    ):
        result = run(f"{own.url}/plan.csv?day=1", "--credentials", "127.0.0.1=env:FEED_KEY")
    assert result.status == 0
    assert [sent in f"{r.path} {r.headers}" for r in own.requests] == [True, True]
    stored = [file.read_bytes() for file in (tmp_path / "out").rglob("*") if file.is_file()]
    [elsewhere] = other.requests
    seen = f"{elsewhere.path} {elsewhere.headers} {result} {caplog.text} {stored}"
    assert SECRET not in seen
    assert "bWU6czNjcjN0" not in seen


def test_a_netrc_file_is_no_credential(run, write, monkeypatch):
    monkeypatch.setenv("NETRC", str(write("netrc", f"default login me password {SECRET}")))
    with web_server(lambda _: (200, {}, PLAN), AUTHORITY) as server:
        assert run(f"{server.url}/plan.csv").status == 0
    assert server.requests[0].headers["Authorization"] is None


def test_a_server_that_is_down_is_named_without_its_key(run):
    result = run(f"https://127.0.0.1:{free_port()}/plan.csv?key={SECRET}")
    assert (result.status, SECRET in result.err) == (3, False)
    assert "cannot connect (Connection refused)" in result.err


def test_an_unknown_authority_and_a_redirect_to_http_are_refused(run):
    with web_server(lambda _: (200, {}, PLAN), trustme.CA()) as stranger:
        assert "certificate is not trusted" in run(f"{stranger.url}/plan.csv").err
    with (
        web_server(lambda _: (200, {}, PLAN)) as plain,
        web_server(lambda _: (302, {"Location": plain.url}, b""), AUTHORITY) as server,
    ):
        assert "without https" in run(f"{server.url}/plan.csv").err
    assert stranger.requests == plain.requests == []


def test_secrets_in_the_wrong_place_are_refused_without_being_repeated(run, monkeypatch):
    monkeypatch.setenv("TWO_LINES", f"{SECRET}\nmore")
    with web_server(lambda _: (200, {}, PLAN), AUTHORITY) as server:
        url = f"{server.url}/plan.csv"
        for arguments, message in [
            ([url.replace("//", f"//me:{SECRET}@")], "holds a password"),
            ([url, "--credentials", f"127.0.0.1={SECRET}"], "not what it is"),
            ([url, "--credentials", SECRET], "HOST=PLACE"),
            ([url, "--credentials", "127.0.0.1=env:TWO_LINES"], "one line"),
            ([url, "--credentials", "127.0.0.1=env:UNSET_KEY"], "env:UNSET_KEY is not set"),
        ]:
            result = run(*arguments)
            assert (result.status, message in result.err, SECRET in result.err) == (2, True, False)
    assert server.requests == []


def test_plain_http_is_for_this_machine_only():
    from railcliques.flows.inputs.addresses import shown_names

    with pytest.raises(railcliques.InputError, match="Use https"):
        shown_names(["http://feeds.invalid/gtfs.zip"])


@pytest.mark.parametrize(
    ("status", "headers", "wait_s"),
    [
        (429, {"Retry-After": "120"}, 120),
        (503, {"Retry-After": "soon"}, 0),
        (202, {"Retry-After": "7"}, 7),
        (503, {"Retry-After": "in a minute"}, 60),
    ],
)
def test_a_server_says_when_to_come_back(status, headers, wait_s, run, monkeypatch):
    waits = []
    monkeypatch.setattr(
        steps, "time", SimpleNamespace(sleep=waits.append, monotonic=time.monotonic)
    )
    if headers["Retry-After"] == "in a minute":
        headers = {"Retry-After": formatdate(time.time() + 60, usegmt=True)}
    answers = in_turn((status, headers | {"Set-Cookie": "job=7"}, b""), (200, {}, PLAN))
    with web_server(answers, AUTHORITY) as server:
        assert run(f"{server.url}/plan.csv").status == 0
    assert waits == [pytest.approx(wait_s, abs=5 * (wait_s == 60))]
    assert server.requests[1].headers["Cookie"] == "job=7"


def test_cookies_last_through_redirects_to_another_server(run):
    def portal(request):
        if request.headers["Cookie"] == "seen=1":
            return 200, {}, PLAN
        return 302, {"Location": "/file", "Set-Cookie": "seen=1"}, b""

    with (
        web_server(portal, AUTHORITY) as other,
        web_server(lambda _: (302, {"Location": other.url}, b""), AUTHORITY) as own,
    ):
        assert run(f"{own.url}/plan.csv").status == 0


@pytest.mark.parametrize(
    ("path", "stated", "name"),
    [
        ("/export?id=7", 'attachment; filename="../../north.csv"', "north.csv"),
        ("/get.php", "attachment; filename=a.csv; filename*=UTF-8''Z%C3%BCrich.csv", "Zürich.csv"),
        ("/plan.csv", "attachment; filename=other.csv", "plan.csv"),
        ("/export", "attachment; filename=..", "export"),
    ],
)
def test_a_server_names_the_file_where_the_address_does_not(path, stated, name, run, tmp_path):
    answers = in_turn((200, {"Content-Disposition": stated, "ETag": '"1"'}, PLAN), (304, {}, b""))
    with web_server(answers, AUTHORITY) as server:
        statuses = [run(server.url + path, "--json").json["status"] for _ in "ab"]
    assert statuses == ["published", "unchanged"]
    assert [file.name for file in tmp_path.glob("out/.downloads/*/[!.]*")] == [name]


def test_a_credential_leaves_a_signed_query_as_it_is(run, monkeypatch):
    monkeypatch.setenv("FEED_KEY", f"?key={SECRET}")
    signed = "flag&Sig=a%2Fb%20c+d~&x=1&y=2&x=3&empty="

    def redirect(request):
        return 302, {"Location": f"{other.url}/file?key={SECRET}&{signed}"}, b""

    with (
        web_server(lambda _: (200, {}, PLAN), AUTHORITY) as other,
        web_server(redirect, AUTHORITY) as own,
    ):
        run(f"{own.url}/plan.csv?{signed}", "--credentials", "127.0.0.1=env:FEED_KEY")
    asked = [request.path for request in (*own.requests, *other.requests)]
    assert asked == [f"/plan.csv?{signed}&key={SECRET}", f"/file?{signed}"]


ONE_ROW = b'{"resource": "R", "train": "a", "start": 0, "end": 1, "status": "error"}'


@pytest.mark.parametrize(
    ("label", "content", "trains"),
    [
        ("gzip", PLAN, 2),
        ("UTF-8", PLAN, 2),
        ("identity, gzip", gzip.compress(PLAN, mtime=0), 2),
        ("", ONE_ROW, 1),
    ],
    ids=range(4),
)
def test_a_body_is_read_as_what_it_is(label, content, trains, run):
    with web_server(lambda _: (200, {"Content-Encoding": label}, content), AUTHORITY) as server:
        assert run(f"{server.url}/plan.csv", "--json").json["trains"] == trains


def test_a_downloaded_feed_is_given_back_from_its_copy(run, samples, cli, write, tmp_path):
    feed = Path(shutil.make_archive(tmp_path / "feed", "zip", samples / "gtfs"))
    with web_server(lambda _: (200, {}, feed.read_bytes()), AUTHORITY) as server:
        run(f"{server.url}/gtfs.zip", "--date", "2026-01-05")
    selection = write("s.csv", "train,assignment\nS1@2026-01-05,planned")
    cli("timetable", tmp_path / "out", tmp_path / "solved.zip", "--selection", selection)
    assert b"Bus" in zipfile.Path(tmp_path / "solved.zip", "routes.txt").read_bytes()
