"""Activity, device status and profiles: apps insist on sending them, and none is read back."""

from fastapi import Request, Response

from glucast.api.nightscout.auth import READ_SCOPE, WRITE_SCOPE, Uploader
from glucast.api.nightscout.bodies import read_records
from glucast.api.nightscout.routing import Find, NightscoutRouter
from glucast.api.nightscout.schemas import NightscoutActivity, NightscoutReceipt, NightscoutRecord
from glucast.api.schemas import json_response, one_or_many
from glucast.nightscout.activity import add_activity
from glucast.nightscout.uploads import new_id

router = NightscoutRouter()

_RECEIPTS = list[NightscoutReceipt]
_BODY = one_or_many(NightscoutRecord)


@router.post("/activity", response_model=_RECEIPTS, openapi_extra=one_or_many(NightscoutActivity))
async def post_activity(request: Request, client: Uploader) -> Response:
    """Stores heart rate and steps as events."""
    return json_response(await add_activity(client, await read_records(request)))


@router.post(
    "/devicestatus", response_model=_RECEIPTS, dependencies=[WRITE_SCOPE], openapi_extra=_BODY
)
@router.post("/profile", response_model=_RECEIPTS, dependencies=[WRITE_SCOPE], openapi_extra=_BODY)
async def accept_and_drop(request: Request) -> Response:
    """Nothing of these is stored."""
    return json_response([{"_id": new_id()} for _ in await read_records(request)])


@router.put(
    "/profile", response_model=NightscoutReceipt, dependencies=[WRITE_SCOPE], openapi_extra=_BODY
)
async def accept_and_drop_one(request: Request) -> Response:
    """Nothing of it is stored."""
    await read_records(request)
    return json_response({"_id": new_id()})


@router.get("/activity", dependencies=[READ_SCOPE])
@router.get("/devicestatus", dependencies=[READ_SCOPE])
@router.get("/profile", dependencies=[READ_SCOPE])
@router.get("/profiles", dependencies=[READ_SCOPE])
async def get_empty_collection(_: Find) -> list[NightscoutRecord]:
    """Always empty: no such documents are kept."""
    return []


@router.get("/profile/current", dependencies=[READ_SCOPE])
async def get_current_profile() -> None:
    """Always `null`: profiles are not kept."""
