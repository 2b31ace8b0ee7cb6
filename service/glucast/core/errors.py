"""The root of every refusal whose message is meant for a user."""


class GlucastError(Exception):
    """Shown as a line of text or a problem-details reply, never as a traceback."""


class InvalidRecordError(GlucastError):
    """One reading or event cannot be used; the message starts with the field at fault."""


class ZoneNeededError(InvalidRecordError):
    """The record's only time has no offset, and no zone was given."""
