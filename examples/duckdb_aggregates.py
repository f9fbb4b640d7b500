"""Fit data that stays in a database: only counts, or events and exposure, come to Python."""

import duckdb

from hazardry import KernelHazardFitter

database = duckdb.connect()
# Two million devices with a Weibull life (hazard 2t/1000²), each watched for up to 1,500 days.
database.sql("""
    CREATE TABLE devices AS
    SELECT least(life, watched) AS days, life <= watched AS failed
    FROM (
        SELECT 1000 * sqrt(-ln((hash(i) + 0.5) / 2 ^ 64)) AS life,
               1500 * (hash(hash(i)) + 0.5) / 2 ^ 64 AS watched
        FROM range(2000000) AS ids(i)
    )
""")

# Counts by day, as weights.
counts = database.sql(
    "SELECT ceil(days) AS day, failed, count(*) AS n FROM devices GROUP BY ALL"
).df()
from_counts = KernelHazardFitter().fit(counts["day"], counts["failed"], weights=counts["n"])

# A life table: each 30-day interval's exposure is that of those who left in it, plus 30 days for
# everyone who left later.
table = database.sql("""
    WITH exits AS (
        SELECT 30 * floor(days / 30) AS start, count(*) AS n, count_if(failed) AS events,
               sum(days - 30 * floor(days / 30)) AS partial
        FROM devices GROUP BY ALL
    )
    SELECT start, events, partial + 30 * (sum(n) OVER (ORDER BY start DESC) - n) AS exposure
    FROM exits
""").df()
from_table = KernelHazardFitter().fit_life_table(
    table["start"], table["start"] + 30, table["events"], table["exposure"]
)

print(from_counts.predict([250, 500, 1000]), from_table.predict([250, 500, 1000]), sep="\n")
