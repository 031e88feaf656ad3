"""The scenario that is served when none is given."""

import math

from edgemarket.model.generate import generate
from edgemarket.model.scenario import Scenario
from edgemarket.model.site_list import SiteList

DEFAULT_BOTS = 30

# The stations of an invented city, in km east and north of its centre.
_CENTRE, _KM_A_DEGREE = (48.2, 16.37), 111.2
_DISTRICTS = {
    "Old Town": (0.0, 0.0),
    "Harbour": (1.3, -0.5),
    "University": (-1.2, 0.6),
    "Central Station": (0.3, 1.2),
    "Stadium": (1.6, 0.9),
    "Riverside": (-0.2, -1.2),
    "West Park": (-1.6, -0.7),
    "Airport Road": (2.6, 0.1),
}


def city(users: int) -> Scenario:
    """Stations that overlap, and have room for newcomers besides these users."""
    latitude, longitude = _CENTRE
    km_east = _KM_A_DEGREE * math.cos(math.radians(latitude))
    columns = {
        "id": list(_DISTRICTS),
        "latitude": [round(latitude + y / _KM_A_DEGREE, 5) for _, y in _DISTRICTS.values()],
        "longitude": [round(longitude + x / km_east, 5) for x, _ in _DISTRICTS.values()],
    }
    scale = max(1, users / DEFAULT_BOTS)
    return generate(
        max(users, DEFAULT_BOTS),
        station_positions=SiteList("stations", "the city", columns),
        radius_km=1.1,
        rendering_capacity=round(5 * scale),
        bandwidth_capacity=round(16 * scale),
        rendering_price_band=(20, 80),
        bandwidth_price_band=(8, 36),
        rendering_unit="TFLOPS",
        bandwidth_unit="MHz",
    )
