"""A client of the event stream."""

import json
from contextlib import contextmanager


class Events:
    def __init__(self, reply):
        self.reply = reply
        self.lines = filter(None, reply.iter_lines())

    def forecast(self):
        return json.loads(next(line for line in self.lines if line.startswith("data: "))[6:])

    def rest(self):
        """Waits for the end."""
        return list(self.lines)


@contextmanager
def open_stream(service, patient="p", **options):
    with service.http.stream("GET", f"/v1/patients/{patient}/stream", **options) as reply:
        yield Events(reply)
