"""Prometheus metrics. No label ever names a patient."""

import os

from prometheus_client import (
    REGISTRY,
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    generate_latest,
    multiprocess,
)

_SECONDS = (0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60)

REQUEST_SECONDS = Histogram(
    "glucast_request_seconds", "Time to answer", ["method", "route", "status"], buckets=_SECONDS
)
BATCH_SIZE = Histogram(
    "glucast_batch_size", "Writes in one batch", buckets=(1, 2, 4, 8, 16, 32, 64, 128)
)
READINGS = Counter("glucast_readings", "New or corrected readings committed")
FORECASTS = Counter("glucast_forecasts", "Forecasts committed")
MODEL_FAILURES = Counter("glucast_model_failures", "Batches that a model failed on")
NOTIFICATIONS = Counter("glucast_alarms", "Alarm notifications committed", ["type", "kind"])
DELIVERIES = Counter("glucast_webhook_attempts", "Webhook attempts", ["outcome"])
# Prometheus sees no increase in a counter's first sample, so the ones with alerts start at zero.
for _outcome in ("delivered", "failed", "expired", "disabled"):
    DELIVERIES.labels(_outcome)
DELIVERY_SECONDS = Histogram(
    "glucast_webhook_delivery_seconds", "From an event to its delivery", buckets=_SECONDS
)
_STORE_FAILURES = Counter("glucast_store_failures", "Calls that Redis did not confirm", ["cause"])
STORE_FAILURES = {
    cause: _STORE_FAILURES.labels(cause)
    for cause in ("unreachable", "memory", "replicas", "moving", "refused")
}
SHARDS_UNREACHABLE = Gauge(
    "glucast_shards_unreachable",
    "Shards whose Redis did not answer",
    multiprocess_mode="mostrecent",
)
OUTBOX_SIZE = Gauge("glucast_outbox_size", "Webhooks waiting", multiprocess_mode="mostrecent")
OUTBOX_AGE = Gauge(
    "glucast_outbox_age_seconds",
    "How long the most overdue webhook has waited for a worker",
    multiprocess_mode="mostrecent",
)
TIMER_AGE = Gauge(
    "glucast_timer_age_seconds",
    "How long the most overdue alarm timer has waited for a worker",
    multiprocess_mode="mostrecent",
)

# In the order of `core.accuracy.SUMS`.
LIVE_ACCURACY = [
    Counter(f"glucast_{name}", description, ["horizon_minutes"])
    for name, description in (
        ("scored_forecasts", "Forecasts compared with a real reading"),
        ("forecast_squared_error", "Squared error of scored forecasts, (mg/dL)^2"),
        ("last_value_squared_error", "Squared error of assuming no change, (mg/dL)^2"),
        ("covered_forecasts", "Scored forecasts whose 90% interval held the reading"),
    )
]


def exposition() -> bytes:
    """The figures of all workers together, whichever one is asked."""
    if "PROMETHEUS_MULTIPROC_DIR" not in os.environ:
        return generate_latest(REGISTRY)
    registry = CollectorRegistry()
    multiprocess.MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
    return generate_latest(registry)
