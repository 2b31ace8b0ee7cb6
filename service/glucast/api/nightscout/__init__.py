"""Nightscout's API v1, as far as CGM apps and bridges use it."""

from fastapi import APIRouter

from glucast.api.nightscout import checks, entries, other_collections, treatments

router = APIRouter(prefix="/api/v1", tags=["nightscout"])
for _part in (checks, entries, treatments, other_collections):
    router.include_router(_part.router)
