"""The one place where what a source holds enters the service, by the same path as an upload."""

import asyncio
import zlib
from bisect import bisect_left
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress

import orjson

from glucast.actions.queries import records_between
from glucast.core.errors import InvalidRecordError
from glucast.core.feeds.senders import sender_of
from glucast.core.units import DAY_MS, HOUR_MS, MINUTE_MS, SECOND_MS
from glucast.engine.access import Access
from glucast.engine.engine import Engine
from glucast.engine.patient_settings import settings_from
from glucast.formats.json_values import Document
from glucast.formats.nightscout_records import entry_passes_ms
from glucast.nightscout.entries import add_entries
from glucast.nightscout.treatments import mirror_treatments
from glucast.nightscout.uploads import Client
from glucast.sources.errors import LeaseLostError
from glucast.store.sources import Lease, SourceStore

# Longer than any source's usual look back.
_SEEN_FOR_MS = 26 * HOUR_MS
_MAX_SEEN = 5_000
_CHECK_BITS = 24
_STORING_AT_ONCE = 2
_MAX_QUEUED = 32
# A reading with no other this near lies in a gap, at any sensor's pace.
_GAP_REACH_MS = 4 * MINUTE_MS


class HistoryQueue:
    """Many sources catching up at once must not hold up live readings, so they take turns."""

    def __init__(self) -> None:
        self._turns = asyncio.Semaphore(_STORING_AT_ONCE)
        self._length = 0

    @property
    def has_room(self) -> bool:
        return self._length < _MAX_QUEUED

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        self._length += 1
        try:
            async with self._turns:
                yield
        finally:
            self._length -= 1


class Intake:
    """Hands each reading on once, usable or not.

    A source lists its readings again at every poll. One from a clock that is an hour ahead would
    otherwise come back an hour later, and pass for fresh.
    """

    def __init__(self, engine: Engine, lease: Lease, history: HistoryQueue) -> None:
        self.followed = lease.source
        self.history = history
        self.has_live = False
        self._engine = engine
        self._lease = lease
        self._access = Access(lease.patient_id)
        self._seen = set(lease.source.seen)

    async def add_live(self, entries: Sequence[Document], fillers: Sequence[Document] = ()) -> None:
        """`fillers` count only where the patient has no reading."""
        entries, fillers = self._unseen(entries), self._unseen(fillers)
        rejections = await self._add([*await self._in_gaps(fillers), *entries])
        if entries:
            self.followed.rejection = rejections[-1]
        self._remember([*entries, *fillers])
        self.has_live = True

    async def add_history(self, entries: Sequence[Document]) -> None:
        if entries := self._unseen(entries):
            async with self.history.turn():
                await self._add(entries)
            self._remember(entries)

    async def mirror_treatments(self, treatments: Sequence[Document], span_ms: range) -> None:
        """`treatments` are all that the source holds for that time."""
        if not treatments and span_ms.stop <= self.followed.created_ms - DAY_MS:
            return  # What lies this far back is read only once, so there is nothing to delete.
        async with self.history.turn():
            await mirror_treatments(await self._client(), self.followed.id, treatments, span_ms)

    async def _add(self, entries: list[Document]) -> list[str]:
        """For each entry, why it was rejected; empty if it was not."""
        if not entries:
            return []
        sender = sender_of(f"source {self.followed.id}")
        replies = await add_entries(await self._client(), entries, sender)
        usable_ms = [each["date"] for each in replies if "sgv" in each and "rejected" not in each]
        if usable_ms:
            self.followed.newest_ms = max(self.followed.newest_ms or 0, *usable_ms)
        return [reply.get("rejected", "") for reply in replies]

    async def _client(self) -> Client:
        if not await SourceStore(self._engine.connection).holds(self._lease):
            raise LeaseLostError
        patient = await self._engine.load(self._access)
        return Client(self._engine, self._access, settings_from(patient.settings).zone)

    async def _in_gaps(self, entries: list[Document]) -> list[Document]:
        if not entries:
            return []
        first_ms, last_ms = entry_ms(entries[0]), entry_ms(entries[-1])
        held, _ = await records_between(
            self._engine, self._access, first_ms - _GAP_REACH_MS, last_ms + _GAP_REACH_MS
        )
        held_ms = held.time_ms.tolist()
        return [
            entry
            for entry in entries
            if bisect_left(held_ms, entry_ms(entry) - _GAP_REACH_MS)
            == bisect_left(held_ms, entry_ms(entry) + _GAP_REACH_MS)
        ]

    def _unseen(self, entries: Sequence[Document]) -> list[Document]:
        """Oldest first."""
        return sorted((each for each in entries if _mark(each) not in self._seen), key=entry_ms)

    def _remember(self, entries: Sequence[Document]) -> None:
        if entries:
            self._seen.update(map(_mark, entries))
            oldest = (self._engine.clock() - _SEEN_FOR_MS) // SECOND_MS << _CHECK_BITS
            self.followed.seen = sorted(mark for mark in self._seen if mark >= oldest)[-_MAX_SEEN:]


def entry_ms(entry: Document) -> int:
    """Zero if it names no time."""
    with suppress(InvalidRecordError):
        return entry_passes_ms(entry)[0]
    return 0


def _mark(entry: Document) -> int:
    """Sorts by time, and changes when the reading is corrected."""
    check = zlib.crc32(orjson.dumps([entry.get("sgv"), entry.get("device")]))
    return entry_ms(entry) // SECOND_MS << _CHECK_BITS | check >> (32 - _CHECK_BITS)
