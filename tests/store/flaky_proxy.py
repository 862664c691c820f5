"""A proxy on loopback, in front of the tests' S3 server, that fails some of the requests."""

import threading
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


def _error(code):
    return f"<Error><Code>{code}</Code><Message>made up: {code}</Message></Error>".encode()


# A status and a body. With no status, the connection is dropped.
FAULTS = {
    "500": (500, _error("InternalError")),
    "502": (502, b"<html><body><h1>502 Bad Gateway</h1><hr></body></html>"),
    "503": (503, _error("ServiceUnavailable")),
    "504": (504, b""),
    "429": (429, b"Too Many Requests"),
    "timeout": (400, _error("RequestTimeout")),
    "dropped": (None, b""),
}
UNKNOWN = (400, _error("NotImplemented"))
DENIED = (403, _error("AccessDenied"))


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def relay(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        fault, carried_out = self.server.decide(self)
        if fault is None or carried_out:
            with closing(HTTPConnection("127.0.0.1", self.server.behind)) as store:
                store.request(self.command, self.path, body, {k: v for k, v in self.headers.items() if k != "Expect"})
                reply = store.getresponse()
                status, content = reply.status, reply.read()
        status, content = fault or (status, content)
        self.close_connection = True
        if status is not None:
            self.send_response(status)
            self.send_header("Content-Length", str(len(content)))
            self.send_header("Connection", "close")
            self.end_headers()
            self.wfile.write(content)

    do_GET = do_PUT = do_POST = do_DELETE = relay

    def log_message(self, *_):
        pass


class _Proxy(ThreadingHTTPServer):
    request_queue_size = 128


@contextmanager
def flaky_proxy(behind, decide, port=0):
    """Yields its port. `decide(request)` gives a fault or None, and whether the store gets it even so."""
    with _Proxy(("127.0.0.1", port), _Handler) as proxy:
        proxy.behind, proxy.decide = behind, decide
        threading.Thread(target=proxy.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield proxy.server_port
        finally:
            proxy.shutdown()
