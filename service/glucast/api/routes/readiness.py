"""Whether an alarm would reach anyone."""

from fastapi import APIRouter

from glucast.actions.readiness import Readiness, readiness_of
from glucast.api.auth import Reader
from glucast.api.service import TheEngine

router = APIRouter(prefix="/v1/patients/{patient_id}", tags=["alarms"])


@router.get("/readiness")
async def get_readiness(engine: TheEngine, access: Reader) -> Readiness:
    """Whether anyone would be told of an alarm, and whether a source is failing."""
    return await readiness_of(engine, access)
