"""A web server on loopback whose answers a test scripts, and a proxy in front of it."""

import select
import socket
import ssl
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socketserver import BaseRequestHandler, ThreadingTCPServer
from types import SimpleNamespace


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
        request = SimpleNamespace(path=self.path, headers=self.headers, body=body)
        request.connection = self.connection
        self.server.requests.append(request)
        status, headers, content = self.server.answer(request)
        self.send_response(status)
        is_whole = isinstance(content, bytes)
        for name, value in ({"Content-Length": len(content)} if is_whole else {}).items():
            headers.setdefault(name, value)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        for block in [content] if is_whole else content:
            self.wfile.write(block)

    do_POST = do_GET  # noqa: N815

    def log_message(self, *_):
        pass


@contextmanager
def web_server(answer, authority=None):
    """`answer(request)` gives a status, headers, and bytes or blocks of them. With a certificate
    `authority` it speaks HTTPS. The server has its `url`, and the `requests` so far.
    """
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.answer, server.requests = answer, []
        server.handle_error = lambda *_: None  # clients hang up on purpose
        server.url = f"{'https' if authority else 'http'}://127.0.0.1:{server.server_port}"
        if authority:
            context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
            authority.issue_cert("127.0.0.1").configure_cert(context)
            server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


class _Tunnel(BaseRequestHandler):
    """CONNECT or SOCKS 5, to ports on loopback alone."""

    def handle(self):
        first, server = self.request.recv(65536), self.server
        server.seen.append(first)
        if first.startswith(b"\x05"):
            self.request.sendall(b"\x05\x00")
            port, answer = (
                int.from_bytes(self.request.recv(99)[-2:]),
                b"\x05\x00\x00\x01" + bytes(6),
            )
        elif server.refusal or not first.startswith(b"CONNECT"):
            self.request.sendall(f"HTTP/1.1 {server.refusal or 502} No\r\n\r\n".encode())
            return
        else:
            port, answer = int(first.split()[1].rpartition(b":")[2]), b"HTTP/1.1 200 OK\r\n\r\n"
        with socket.create_connection(("127.0.0.1", port)) as onward:
            self.request.sendall(answer)
            other = {self.request: onward, onward: self.request}
            while block := (ready := select.select(other, [], [])[0][0]).recv(65536):
                other[ready].sendall(block)


@contextmanager
def proxy_server(refusal=None):
    """It has its `address`, and the first bytes that it has `seen` of each connection."""
    with ThreadingTCPServer(("127.0.0.1", 0), _Tunnel) as server:
        server.daemon_threads, server.seen, server.refusal = True, [], refusal
        server.address = f"127.0.0.1:{server.server_address[1]}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
