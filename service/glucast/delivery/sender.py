"""One signed attempt at one webhook."""

from datetime import UTC, datetime
from typing import NamedTuple

import standardwebhooks

from glucast.outbound.client import Client, RequestFailedError
from glucast.store.encoding import Message, Webhook


class Reply(NamedTuple):
    status: int | None  # None when the receiver gave none
    detail: str = ""
    retry_after_seconds: float = 0


class Sender:
    def __init__(self, client: Client, timeout_seconds: float) -> None:
        self._client = client
        self.timeout_seconds = timeout_seconds

    async def send(self, hook: Webhook, message: Message, now_ms: int) -> Reply:
        try:
            response = await self._client.request(
                "POST",
                hook.url,
                seconds=self.timeout_seconds,
                headers=_signed_headers(hook, message, now_ms),
                body=message.body,
            )
        except RequestFailedError as error:
            return Reply(None, str(error))
        return Reply(response.status, "", response.retry_after_seconds)


def _signed_headers(hook: Webhook, message: Message, now_ms: int) -> dict[str, str]:
    # Receivers compare this with their own clock, so it is the real time of this attempt.
    signed_at = datetime.now(UTC)
    secrets = [hook.secret] + ([hook.previous_secret] if now_ms < hook.previous_until_ms else [])
    return {
        "content-type": "application/json",
        "webhook-id": message.id,
        "webhook-timestamp": str(int(signed_at.timestamp())),
        "webhook-signature": " ".join(
            standardwebhooks.Webhook(secret).sign(message.id, signed_at, message.body.decode())
            for secret in secrets
        ),
    }
