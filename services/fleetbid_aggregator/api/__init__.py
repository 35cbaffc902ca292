"""Routes for pools, the register and devices."""

from fastapi import APIRouter

from fleetbid_aggregator.api import availability, devices, pools, register

router = APIRouter(routes=[route for part in (pools, register, availability, devices) for route in part.router.routes])
