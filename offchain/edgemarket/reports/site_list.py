"""Says which values of a generated scenario came from a site list, and where the others did."""

from collections.abc import Collection

import numpy as np

from edgemarket.model.scenario import Scenario
from edgemarket.model.site_list import SiteList

_FIELDS = {
    "stations": (
        "radius_km",
        "rendering_capacity",
        "bandwidth_capacity",
        "rendering_cost",
        "bandwidth_cost",
    ),
    "users": ("budget", "alpha", "beta", "signal", "interference", "gamma"),
}


def provenance(listed: SiteList, scenario: Scenario, options: Collection[str]) -> list[str]:
    """Sentences about one list. `options` are the keywords that `generate` was given."""
    kept, from_options, drawn = ["the positions"], [], []
    radius = []
    for field in _FIELDS[listed.table]:
        gaps = np.isnan(listed.given(field)) & (field != "gamma" or field not in listed.columns)
        count = f" for {gaps.sum():,} of them" if not gaps.all() else ""
        if not gaps.all():
            unit = listed.units.get(field, "km")
            kept.append(field if unit == "km" else f"{field} (given in {unit})")
        if not gaps.any():
            continue
        if listed.table == "stations" and field in options:
            from_options.append(field + count)
        elif field == "radius_km":
            km = scenario.stations.radius_km[gaps][0]
            reach = "an unlimited reach" if np.isnan(km) else f"a radius of {km:g} km"
            radius = [f"Assumed {reach}{count}; `radius_km` sets another."]
        else:
            drawn.append(field + count)
    noun = listed.table[:-1] if len(listed) == 1 else listed.table
    return [
        f"Took {len(listed):,} {noun} from {listed.source}, and kept {', '.join(kept)}.",
        *([f"Set from the options: {', '.join(from_options)}."] if from_options else []),
        *([f"Drawn at random: {', '.join(drawn)}."] if drawn else []),
        *radius,
    ]
