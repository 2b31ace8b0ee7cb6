"""One signed attempt at one webhook."""

import asyncio
import ssl
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from functools import cached_property
from typing import NamedTuple

import httpx
import standardwebhooks

from glucast import __version__
from glucast.outbound.targets import Address, ForbiddenTargetError, TargetGuard, parse_url
from glucast.store.encoding import Message, Webhook


class Reply(NamedTuple):
    status: int | None  # None when the receiver gave none
    detail: str = ""
    retry_after_seconds: float = 0


class Sender:
    def __init__(self, guard: TargetGuard, timeout_seconds: float) -> None:
        self._guard = guard
        self.timeout_seconds = timeout_seconds

    @cached_property
    def _tls(self) -> ssl.SSLContext:
        return httpx.create_ssl_context()

    async def send(self, hook: Webhook, message: Message, now_ms: int) -> Reply:
        try:
            async with asyncio.timeout(self.timeout_seconds):
                url = parse_url(hook.url)
                *first_choices, last = await self._guard.checked_addresses(url)
                headers = _signed_headers(hook, message, now_ms)
                for address in first_choices:
                    try:
                        return await self._post(url, address, headers, message.body)
                    except (httpx.ConnectError, httpx.ConnectTimeout):
                        continue
                return await self._post(url, last, headers, message.body)
        except ForbiddenTargetError as error:
            return Reply(None, str(error))
        except (TimeoutError, httpx.TimeoutException):
            return Reply(None, "no reply in time")
        except (httpx.HTTPError, OSError) as error:
            return Reply(None, _describe(error))

    async def _post(
        self, url: httpx.URL, address: Address, headers: dict[str, str], body: bytes
    ) -> Reply:
        """Connects to the address that was checked; the name serves only for Host and TLS."""
        request = httpx.Request(
            "POST",
            url.copy_with(host=str(address)),
            headers=headers | {"host": url.netloc.decode("ascii")},
            content=body,
            extensions={
                "sni_hostname": url.raw_host.decode("ascii"),
                "timeout": {"connect": self.timeout_seconds / 3},
            },
        )
        # A bare transport follows no redirect and uses no proxy. It is not shared, since a pool
        # goes by address and would reuse a connection that was verified for another name.
        async with httpx.AsyncHTTPTransport(verify=self._tls) as transport:
            response = await transport.handle_async_request(request)
            # The body is never read, so a receiver cannot flood us with one.
            await response.aclose()
        return Reply(response.status_code, "", _seconds(response.headers.get("retry-after", "")))


def _signed_headers(hook: Webhook, message: Message, now_ms: int) -> dict[str, str]:
    # Receivers compare this with their own clock, so it is the real time of this attempt.
    signed_at = datetime.now(UTC)
    secrets = [hook.secret] + ([hook.previous_secret] if now_ms < hook.previous_until_ms else [])
    return {
        "content-type": "application/json",
        "user-agent": f"glucast/{__version__}",
        "webhook-id": message.id,
        "webhook-timestamp": str(int(signed_at.timestamp())),
        "webhook-signature": " ".join(
            standardwebhooks.Webhook(secret).sign(message.id, signed_at, message.body.decode())
            for secret in secrets
        ),
    }


def _seconds(retry_after: str) -> float:
    """Retry-After is a number of seconds or a date."""
    try:
        if retry_after.isdecimal():
            return float(retry_after)
        return (parsedate_to_datetime(retry_after) - datetime.now(UTC)).total_seconds()
    except (TypeError, ValueError, OverflowError):
        return 0


def _describe(error: Exception) -> str:
    if "CERTIFICATE_VERIFY_FAILED" in str(error):
        return "the receiver's certificate is not valid for its name"
    if isinstance(error, httpx.ConnectError):
        return "could not connect"
    if isinstance(error, httpx.HTTPError):
        return "the connection broke, or the reply was not HTTP"
    return "the host name did not resolve"
