import numpy as np

from edgemarket import generate
from edgemarket.model.reach import build_reach


def test_allowed_stations_narrow_the_reach_and_leave_the_costs():
    scenario, rng = generate(900, 400, reach=100), np.random.default_rng(0)
    allowed = [rng.integers(400, size=i % 9).tolist() if i % 7 else None for i in range(900)]

    narrow = build_reach(scenario.market, scenario.stations, scenario.users, allowed)

    def pairs(reach):
        return list(zip(reach.link_users(), *reach[1:], strict=True))

    whole = pairs(scenario.reach)
    assert pairs(narrow) == [p for p in whole if allowed[p[0]] is None or p[1] in allowed[p[0]]]
