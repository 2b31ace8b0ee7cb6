"""Following a Nightscout site through its API v1, which every compatible server has.

Nightscout has no feed of changes. So each poll reads the recent hours again, and sweeps go
further back.
"""

import hashlib
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import ClassVar, Literal, NamedTuple, Self
from urllib.parse import parse_qs, unquote, urlencode, urlsplit

import orjson
from pydantic import Field, model_validator

from glucast.core.errors import InvalidRecordError
from glucast.core.units import DAY_MS, HOUR_MS, MINUTE_MS, SECOND_MS
from glucast.formats.json_values import Document
from glucast.formats.nightscout_records import treatment_events
from glucast.nightscout.uploads import iso_time
from glucast.sources.errors import RefusedError, SourceError
from glucast.sources.intake import Intake, entry_ms
from glucast.sources.source import Source
from glucast.sources.sweeps import sweep_back
from glucast.sources.timing import PROMPT_WAIT_MS, Pace
from glucast.sources.visit import Visit

# A wrong secret locks nothing here, but each try notifies the site's owner.
_PACE = Pace(10 * SECOND_MS, PROMPT_WAIT_MS, refusal_waits_minutes=(1, 2, 5, 10))
_GLUROO_PACE = _PACE._replace(shortest_ms=2 * MINUTE_MS, longest_ms=2 * MINUTE_MS)
_LIVE_MS = 70 * MINUTE_MS
_RECENT_TREATMENTS_MS = 6 * HOUR_MS
_PAGE = 1_000
_MAX_PAGES = 8
# A server may give fewer than were asked for, so only a page this short is known to be the last.
_SHORT_PAGE = 100


def _treatment_ms(treatment: Document) -> int:
    with suppress(InvalidRecordError):
        return treatment_events({"created_at": treatment.get("created_at")})[0]
    return 0


class _Collection(NamedTuple):
    name: str
    time_field: str
    spell: Callable[[int], object]
    time_ms: Callable[[Document], int]


_ENTRIES = _Collection("entries", "date", str, entry_ms)
_TREATMENTS = _Collection("treatments", "created_at", iso_time, _treatment_ms)


class NightscoutSource(Source):
    title: ClassVar = "Nightscout"

    kind: Literal["nightscout"]
    url: str = Field(max_length=2_000, examples=["https://nightscout.example"])
    secret: str | None = Field(
        default=None,
        max_length=500,
        repr=False,
        description="A token with the `readable` role, or the site's API secret.",
    )

    @model_validator(mode="after")
    def _take_the_url_apart(self) -> Self:
        """People paste the address as their apps have it, with a token or a secret inside."""
        url = self.url.strip()
        try:
            parts = urlsplit(url if "://" in url else f"https://{url}")
        except ValueError:  # Its text could quote the secret.
            raise ValueError("url: not a valid https address") from None
        inside, _, host = parts.netloc.rpartition("@")
        inside = parse_qs(parts.query).get("token", [unquote(inside)])[0]
        self.secret = (self.secret or inside).strip().removeprefix("token=") or None
        path = f"{parts.path}/".partition("/api/v")[0].rstrip("/")
        self.url = f"{parts.scheme}://{host.lower()}{path}"
        return self

    @property
    def shown_url(self) -> str:
        return self.url

    @property
    def pace(self) -> Pace:
        return _GLUROO_PACE if ".gluroo.com/" in f"{self.url}/" else _PACE

    async def try_out(self, visit: Visit) -> str:
        await self._page(visit, _ENTRIES, visit.now_ms - _LIVE_MS)
        return self.url

    async def poll(self, visit: Visit, intake: Intake) -> None:
        since_ms = visit.now_ms - _LIVE_MS
        entries = await self._page(visit, _ENTRIES, since_ms)
        if len(entries) >= _SHORT_PAGE and min(map(entry_ms, entries)) > visit.now_ms:
            # What a wrong clock once left behind must not hide today's readings.
            entries += await self._page(visit, _ENTRIES, since_ms, visit.now_ms + MINUTE_MS)
        await intake.add_live(
            [each for each in _valid(entries) if not 0 < entry_ms(each) < since_ms]
        )

        async def add_entries(span_ms: range) -> None:
            found, _ = await self._all(visit, _ENTRIES, span_ms)
            await intake.add_history(_valid(found))

        async def mirror_treatments(span_ms: range) -> None:
            await intake.mirror_treatments(*await self._all(visit, _TREATMENTS, span_ms))

        intake.followed.warning, intake.followed.backfilling = "", False
        with _as_warning(intake, "treatments"):
            await self._mirror_recent_treatments(visit, intake)
        with _as_warning(intake, "older readings"):
            await sweep_back(visit, intake, "entry_sweep", add_entries)
        with _as_warning(intake, "treatments"):
            await sweep_back(visit, intake, "treatment_sweep", mirror_treatments)

    async def _mirror_recent_treatments(self, visit: Visit, intake: Intake) -> None:
        # From a whole hour, so that most polls find just what the last one did.
        hour_ms = visit.now_ms // HOUR_MS * HOUR_MS
        span_ms = range(hour_ms - _RECENT_TREATMENTS_MS, hour_ms + DAY_MS)
        treatments, span_ms = await self._all(visit, _TREATMENTS, span_ms)
        if (check := zlib.crc32(orjson.dumps(treatments))) != visit.memory.get("treatments"):
            await intake.mirror_treatments(treatments, span_ms)
            visit.memory["treatments"] = check

    async def _all(
        self, visit: Visit, collection: _Collection, span_ms: range
    ) -> tuple[list[Document], range]:
        """The span's documents, and the part of the span for which none is missing."""
        found: dict[bytes, Document] = {}
        last_ms = span_ms[-1]
        for _ in range(_MAX_PAGES):
            page = await self._page(visit, collection, span_ms.start, last_ms)
            times_ms = list(map(collection.time_ms, page))
            pairs = zip(page, times_ms, strict=True)
            found |= {orjson.dumps(each): each for each, at_ms in pairs if at_ms in span_ms}
            # Replies are newest first, and the count cuts off the oldest.
            oldest_ms = min(filter(None, times_ms), default=last_ms)
            if len(page) < _SHORT_PAGE or oldest_ms < span_ms.start:
                return list(found.values()), span_ms
            if oldest_ms >= last_ms:  # Some servers ignore the filter.
                break
            last_ms = oldest_ms
        return list(found.values()), range(last_ms + 1, span_ms.stop)

    async def _page(
        self, visit: Visit, collection: _Collection, first_ms: int, last_ms: int | None = None
    ) -> list[Document]:
        find = f"find[{collection.time_field}]"
        query = {"count": _PAGE, f"{find}[$gte]": collection.spell(first_ms)}
        if last_ms is not None:
            query[f"{find}[$lte]"] = collection.spell(last_ms)
        headers = {}
        if self.secret:  # The hash serves for a token and for the site's own secret alike.
            digest = hashlib.sha1(self.secret.encode(), usedforsecurity=False)
            headers["api-secret"] = digest.hexdigest()
        # Of the two paths for entries, xDrip+ has only the first; Gluroo may lack it.
        for path in ("entries/sgv", "entries") if collection is _ENTRIES else (collection.name,):
            url = f"{self.url}/api/v1/{path}.json?{urlencode(query, safe='[]$:')}"
            if (answer := await visit.ask(url, headers)).status != 404:
                break
        if answer.status in (401, 403):
            needed = "did not accept the secret" if self.secret else "needs a secret"
            raise RefusedError(f"the site {needed}; give a token with the `readable` role")
        if answer.status != 200 or not isinstance(answer.json, list):
            raise answer.unexpected()
        page: list[Document] = [each for each in answer.json[:_PAGE] if isinstance(each, dict)]
        if answer.json and not page:
            raise answer.unexpected()
        return page


def _valid(entries: list[Document]) -> list[Document]:
    return [entry for entry in entries if entry.get("isValid") is not False]


@contextmanager
def _as_warning(intake: Intake, what: str) -> Iterator[None]:
    """Live readings go on, whatever becomes of the rest."""
    try:
        yield
    except SourceError as error:
        intake.followed.warning = f"{what} could not be read: {error}"
