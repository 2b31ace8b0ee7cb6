"""A webhook receiver on loopback, written as an app's own would be."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import TCPServer
from typing import Any

from standardwebhooks import Webhook, WebhookVerificationError

_MAX_BODY_BYTES = 64 * 1024
_POLL_SECONDS = 0.05


@contextmanager
def receiving_webhooks(
    subscribe: Callable[[str], str], on_verified: Callable[[dict[str, Any]], None]
) -> Iterator[None]:
    """`subscribe` is given the receiver's URL, and returns the hook's secret."""

    class Handler(BaseHTTPRequestHandler):
        timeout = 5

        def do_POST(self) -> None:
            try:
                size = int(self.headers.get("content-length", 0))
                body = self.rfile.read(min(max(size, 0), _MAX_BODY_BYTES))
                event = verifier.verify(body, dict(self.headers))
            except (WebhookVerificationError, ValueError):
                self.send_response(HTTPStatus.UNAUTHORIZED)
            else:
                on_verified(event)
                self.send_response(HTTPStatus.NO_CONTENT)
            self.end_headers()

        def log_message(self, format: str, *args: Any) -> None:
            """The demo prints the event itself."""

    # Not HTTPServer, which looks up its own host name and can stall for seconds on that.
    with TCPServer(("127.0.0.1", 0), Handler) as server:
        verifier = Webhook(subscribe(f"http://127.0.0.1:{server.server_address[1]}/"))
        threading.Thread(target=server.serve_forever, args=[_POLL_SECONDS], daemon=True).start()
        try:
            yield
        finally:
            server.shutdown()
