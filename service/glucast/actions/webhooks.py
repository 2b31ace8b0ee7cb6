"""The webhooks of a patient, or of the operator."""

import base64
import secrets
from collections.abc import Callable, Sequence

from glucast.core.alarms.state import Kind
from glucast.core.errors import GlucastError
from glucast.core.units import DAY_MS
from glucast.engine.access import Access
from glucast.engine.drafts import Draft
from glucast.engine.engine import Engine
from glucast.engine.errors import NotFoundError
from glucast.store.encoding import Attempt, Webhook, unpack_webhooks

ROTATION_OVERLAP_MS = DAY_MS


async def add_webhook(engine: Engine, access: Access, url: str, kinds: Sequence[Kind]) -> Webhook:
    hook_id = f"wh_{secrets.token_hex(6)}"
    hook = Webhook(hook_id, url, tuple(dict.fromkeys(kinds)), _new_secret(), engine.clock())

    async def add(draft: Draft) -> None:
        others = [each for each in unpack_webhooks(draft.patient.webhooks) if each.id != hook_id]
        if len(others) >= engine.settings.max_webhooks:
            raise GlucastError(f"webhooks: the limit is {engine.settings.max_webhooks}")
        draft.commit.set_webhooks([*others, hook])

    await engine.edit(access, add)
    return hook


async def list_webhooks(engine: Engine, access: Access) -> list[Webhook]:
    return unpack_webhooks((await engine.load(access)).webhooks)


async def delete_webhook(engine: Engine, access: Access, hook_id: str) -> None:
    async def delete(draft: Draft) -> None:
        hooks = unpack_webhooks(draft.patient.webhooks)
        hooks.remove(_find(hooks, hook_id))
        draft.commit.set_webhooks(hooks)
        draft.commit.forget_messages_to(hook_id)

    await engine.edit(access, delete)


async def rotate_secret(engine: Engine, access: Access, hook_id: str) -> Webhook:
    """The old secret signs too for a day, so the receiver can change over without a gap."""
    secret, until_ms = _new_secret(), engine.clock() + ROTATION_OVERLAP_MS

    def rotated(hook: Webhook) -> Webhook:
        if hook.secret == secret:  # The commit applied, but its reply was lost.
            return hook
        return hook._replace(secret=secret, previous_secret=hook.secret, previous_until_ms=until_ms)

    return await _replace(engine, access, hook_id, rotated)


async def set_disabled(engine: Engine, access: Access, hook_id: str, disabled: bool) -> None:
    await _replace(engine, access, hook_id, lambda hook: hook._replace(disabled=disabled))


async def send_test(engine: Engine, access: Access, hook_id: str) -> str:
    """Returns the message's id."""

    async def send(draft: Draft) -> str:
        return draft.send_test(_find(unpack_webhooks(draft.patient.webhooks), hook_id))

    return await engine.edit(access, send)


async def list_attempts(engine: Engine, access: Access, hook_id: str) -> list[Attempt]:
    _find(await list_webhooks(engine, access), hook_id)
    attempts = await engine.schedule.attempts(access.patient_id)
    return [attempt for attempt in attempts if attempt.hook_id == hook_id]


async def _replace(
    engine: Engine, access: Access, hook_id: str, change: Callable[[Webhook], Webhook]
) -> Webhook:
    async def replace(draft: Draft) -> Webhook:
        hooks = unpack_webhooks(draft.patient.webhooks)
        changed = change(_find(hooks, hook_id))
        draft.commit.set_webhooks(changed if hook.id == hook_id else hook for hook in hooks)
        return changed

    return await engine.edit(access, replace)


def _find(hooks: list[Webhook], hook_id: str) -> Webhook:
    for hook in hooks:
        if hook.id == hook_id:
            return hook
    raise NotFoundError("webhook: there is none with that id")


def _new_secret() -> str:
    return "whsec_" + base64.b64encode(secrets.token_bytes(32)).decode()
