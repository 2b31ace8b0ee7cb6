"""Prints each verified glucast webhook. Run: python examples/receiver.py SECRET [PORT]"""

import sys
from http.server import BaseHTTPRequestHandler, HTTPServer

from standardwebhooks import Webhook, WebhookVerificationError


class Receiver(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        body = self.rfile.read(int(self.headers["content-length"]))
        try:
            event = Webhook(sys.argv[1]).verify(body, dict(self.headers))
            print(event["type"], event["data"]["message"], flush=True)
            self.send_response(204)
        except WebhookVerificationError:
            self.send_response(401)
        self.end_headers()


HTTPServer(("127.0.0.1", int(sys.argv[2]) if sys.argv[2:] else 9000), Receiver).serve_forever()
