"""Follows a message that rings until it is answered: takes the answer, or stops the ringing.

The follow-up waits in the outbox in the message's place, so it outlives a crash. It goes by the
alarm as it stands and not by events, which can arrive late and in any order.
"""

from contextlib import suppress

from glucast.actions.alarms import acknowledge_note
from glucast.core.alarms import clock, waits
from glucast.core.alarms.state import AlarmState, Kind, Track
from glucast.core.units import SECOND_MS
from glucast.delivery.channels.phone import Call, Phone
from glucast.engine.access import Access
from glucast.engine.engine import Engine
from glucast.outbound.client import RequestFailedError
from glucast.store.encoding import Message, Webhook
from glucast.store.ranks import Rank
from glucast.store.schedule import Newer, Parcel

# Pushover allows no more.
LOOK_EVERY_MS = 5 * SECOND_MS


def follow_up(message: Message, receipt: str, now_ms: int) -> Message:
    return message._replace(
        id=f"{message.id}+",
        follows=message.id,
        receipt=receipt,
        rank=Rank.STANDING_LOW,
        rang_ms=now_ms,
    )


async def look(engine: Engine, parcel: Parcel, hook: Webhook, phone: Phone, call: Call) -> bool:
    """Whether it may still be ringing."""
    message, note = parcel.message, call.note
    with suppress(RequestFailedError):
        if message.receipt and await phone.is_answered(call, message.receipt):
            await acknowledge_note(engine, message.owner, hook, note.alarm_id, Kind(note.kind))
            return False
    patient, now_ms = await engine.glance(Access(message.owner)), engine.clock()
    if _is_needed(parcel, clock.brought_to(patient.alarm_state(), now_ms), now_ms):
        return True
    with suppress(RequestFailedError):
        return not await phone.stop_ringing(call)
    return True


def _is_needed(parcel: Parcel, state: AlarmState, now_ms: int) -> bool:
    alarm = state.on_track(Track(parcel.message.track))
    # While the message about a worse low is still on its way, this one is all that rings.
    if alarm is None or parcel.newer is Newer.GONE_OUT:
        return False
    # An urgent low repeats although it was acknowledged, and that repeat must ring.
    answered_ms = None if alarm.acknowledged_ms is None else alarm.answered_ms
    is_answered = answered_ms is not None and answered_ms >= parcel.message.created_ms
    return not is_answered and waits.held_until_ms(state, alarm) <= now_ms
