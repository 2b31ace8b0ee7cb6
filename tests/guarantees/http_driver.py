"""The whole service, with its real model, through both upload routes and a webhook."""

from datetime import datetime
from itertools import cycle

from tests.guarantees.checker import Note
from tests.support.service import bearer, wait_until


def _ms(text):
    return round(datetime.fromisoformat(text).timestamp() * 1_000)


class HttpDriver:
    def __init__(self, services, receiver):
        """The services share a Redis and a clock. To go on with another is as good as a restart."""
        self._services, self._receiver, self._told = cycle(services), receiver, 0
        self.service = next(self._services)
        self._headers = bearer(self.service.token("read", "write"))
        self.service.hook(receiver)

    def restart(self):
        self.service = next(self._services)

    def set_clock(self, now_ms):
        service = self.service
        went_back, service.clock.now_ms = now_ms < service.clock(), now_ms
        wait_until(lambda: service.redis.keys("*:clock"))
        if went_back:
            wait_until(lambda: service.engine.latest_ms <= now_ms)
            wait_until(lambda: int(service.redis.get(*service.redis.keys("*:clock"))) == now_ms)

    def pass_time(self, until_ms):
        self.service.pass_time(until_ms)

    def post(self, source, readings):
        if source == "b":
            body = [{"date": at, "sgv": mgdl, "device": source} for at, mgdl in readings]
            replies = self.service.http.post("/api/v1/entries", json=body, headers=self._headers)
            return {row for row, reply in enumerate(replies.json()) if "rejected" in reply}
        body = [{"time": at, "value": mgdl, "source": source} for at, mgdl in readings]
        reply = self.service.http.post("/v1/patients/p/readings", json=body)
        return {each["index"] for each in reply.json()["rejected"]}

    def delete(self, source, time_ms):
        device = "find[device]=b" if source == "b" else "find[device][$ne]=b"
        path = f"/api/v1/entries?find[date]={time_ms}&{device}"
        return self.service.http.delete(path, headers=self._headers).json()["deletedCount"]

    def acknowledge(self):
        shown = self.service.call("GET", "/forecast")["alarm"]
        if not shown or shown["acknowledged"]:
            return []
        self.service.call("POST", f"/alarms/{shown['id']}/ack")
        return [shown["kind"]]

    def snooze(self, kind, minutes):
        self.service.call("POST", "/snooze", {"kind": kind, "minutes": minutes})

    def cancel_snoozes(self):
        self.service.call("DELETE", "/snooze")

    def configure(self, *values):
        names = "low_threshold", "repeat_minutes", "no_data_minutes"
        self.service.call("PATCH", body={"alarms": dict(zip(names, values, strict=True))})

    def notes(self):
        self.service.settle()
        if len(self._receiver.requests) == self._told:
            return []
        events = self._receiver.events()[self._told :]
        self._told += len(events)
        return [
            Note(
                _ms(event["timestamp"]),
                event["type"].removeprefix("alarm."),
                event["data"]["alarm"]["kind"],
                event["data"]["alarm"].get("reason"),
            )
            for event in events
        ]

    def view(self):
        shown = self.service.call("GET", "/forecast")
        history = self.service.call("GET", "/alarms") if shown["alarm"] else []
        standing = {each["kind"]: each for each in history if each["state"] == "standing"}
        current = shown["current"] or {}
        return {
            "status": shown["status"],
            "time": current and _ms(current["time"]),
            "value": current.get("value"),
            "no_data": standing.get("no_data", {}).get("reason"),
            "low": bool(standing.keys() & {"low", "urgent_low"}),
        }
