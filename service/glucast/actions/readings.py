"""What a sender does to a patient's readings, besides adding them."""

from contextlib import suppress

from glucast.engine.access import Access
from glucast.engine.engine import Engine, Write
from glucast.engine.errors import NotFoundError
from glucast.engine.timeline import RecordChanges


async def note_unreadable(engine: Engine, access: Access) -> None:
    """Nothing gets through, which `no_data` will tell. Junk creates no patient."""
    with suppress(NotFoundError):
        await engine.write(Write(access._replace(may_create=False), RecordChanges(unreadable=True)))
