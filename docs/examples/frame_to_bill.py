"""From a frame of simulated years to a bill in cents."""

from decimal import Decimal

import numpy as np
import pandas as pd

import riskshare as rs

random = np.random.default_rng(1)
weather = random.gamma(4, 0.25, 10_000)
years = pd.DataFrame(
    {
        "orchard": weather * random.lognormal(8.0, 0.5, 10_000),
        "dairy": weather * random.lognormal(8.7, 0.3, 10_000),
        "vineyard": weather * random.lognormal(7.5, 1.2, 10_000),
    }
)

# The years are a sample, so ask whether there are enough of them.
pool = rs.Pool.from_scenarios(years, errors=True, retention=60_000)
print(pool.compare(25_000, ["euler:wang", "weighted:cte", "bodoff", "proportional"]), end="\n\n")

rule = pool.rule("euler:wang", caps={"orchard": 5_000})
print(rule.share(25_000), end="\n\n")

claims = {
    "orchard": Decimal("1840.50"),
    "dairy": Decimal("4210.00"),
    "vineyard": Decimal("17655.25"),
}
bill = rule.settle(claims, prepaid_level=0.6)
print(bill.to_pandas())
assert sum(bill.shares) == sum(claims.values())
