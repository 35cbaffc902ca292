"""Routes for pools, the register and devices."""

from fastapi import APIRouter

from fleetbid_aggregator.api import devices, pools, register

router = APIRouter(routes=[*pools.router.routes, *register.router.routes, *devices.router.routes])
