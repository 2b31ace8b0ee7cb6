"""Puts and removals on some blocks of treatments, and the changes to events that follow."""

from collections import defaultdict
from collections.abc import Mapping

from glucast.core.errors import InvalidRecordError
from glucast.core.records import Event, EventType
from glucast.core.summary import BLOCK_MS
from glucast.engine.timeline import RecordChanges
from glucast.nightscout.uploads import new_id
from glucast.store.documents import Treatment, pack_treatments, unpack_treatments

# A closed loop makes about 150 treatments, or 50 KB, in a block.
MAX_BLOCK_TREATMENTS = 1_000
MAX_BLOCK_BYTES = 256 * 1024


class TreatmentEdit:
    def __init__(self, packed: Mapping[int, bytes]) -> None:
        # Each in the order of writing: of two that give one event, the later has its way.
        self._blocks: dict[int, dict[str, Treatment]] = defaultdict(dict)
        self._block_bytes: dict[int, int] = defaultdict(int)
        self._by_id: dict[str, Treatment] = {}
        self._by_time: dict[int, dict[str, Treatment]] = defaultdict(dict)
        for block in packed.values():
            for treatment in unpack_treatments(block):
                self._hold(treatment)
        self._touched: list[Treatment] = []

    def held(self) -> list[Treatment]:
        return [each for block in self._blocks.values() for each in block.values()]

    def versions_of(self, new: Treatment) -> set[Treatment]:
        """Those held under its ids or, if it has none, the one of its time and type."""
        if new.ids:
            return {self._by_id[each] for each in new.ids if each in self._by_id}
        same_time = self._by_time[new.time_ms].values()
        return set([old for old in same_time if old.event_type == new.event_type][-1:])

    def withdraw(self, deleted: Treatment) -> Treatment:
        """For a treatment that its sender has marked as deleted."""
        versions = self.versions_of(deleted)
        for old in versions:
            self.remove(old)
        return deleted._replace(ids=min(versions).ids if versions else deleted.ids or (new_id(),))

    def put(self, new: Treatment) -> Treatment:
        """Replaces its earlier versions."""
        replaced = self.versions_of(new)
        # A client that has been told an `_id` goes on using it.
        own_id = min(replaced).ids[0] if replaced else new.ids[0] if new.ids else new_id()
        new = new._replace(ids=tuple(dict.fromkeys([own_id, *new.ids])))
        block = new.time_ms // BLOCK_MS
        freed = [len(old.json) for old in replaced if old.time_ms // BLOCK_MS == block]
        if (
            len(self._blocks[block]) - len(freed) >= MAX_BLOCK_TREATMENTS
            or self._block_bytes[block] - sum(freed) + len(new.json) > MAX_BLOCK_BYTES
        ):
            raise InvalidRecordError(
                f"record: six hours hold at most {MAX_BLOCK_TREATMENTS:,} treatments, "
                f"of {MAX_BLOCK_BYTES // 1024} KB in all"
            )
        for old in replaced:
            self.remove(old)
        self._hold(new)
        self._touched.append(new)
        return new

    def remove(self, old: Treatment) -> None:
        block = old.time_ms // BLOCK_MS
        del self._blocks[block][old.ids[0]], self._by_time[old.time_ms][old.ids[0]]
        self._block_bytes[block] -= len(old.json)
        for each in old.ids:
            del self._by_id[each]
        self._touched.append(old)

    def record_changes(self) -> RecordChanges:
        """An event goes only when no treatment gives it any more."""
        touched = {(each.time_ms, kind) for each in self._touched for kind, _ in each.amounts}
        standing = {
            (time_ms, kind): value
            for time_ms in {time_ms for time_ms, _ in touched}
            for treatment in self._by_time[time_ms].values()
            for kind, value in treatment.amounts
        }
        kept, gone = touched & standing.keys(), touched - standing.keys()
        return RecordChanges(
            events=[Event(at, EventType(kind), standing[at, kind]) for at, kind in kept],
            removed_events=[Event(at, EventType(kind), 0) for at, kind in gone],
        )

    def changed_blocks(self) -> dict[int, bytes]:
        blocks = {each.time_ms // BLOCK_MS for each in self._touched}
        return {block: pack_treatments(list(self._blocks[block].values())) for block in blocks}

    def changed_times_ms(self) -> dict[str, int | None]:
        return {
            each: self._by_id[each].time_ms if each in self._by_id else None
            for treatment in self._touched
            for each in treatment.ids
        }

    def _hold(self, treatment: Treatment) -> None:
        block, own_id = treatment.time_ms // BLOCK_MS, treatment.ids[0]
        self._blocks[block][own_id] = self._by_time[treatment.time_ms][own_id] = treatment
        self._block_bytes[block] += len(treatment.json)
        self._by_id |= dict.fromkeys(treatment.ids, treatment)
