-- The share of drops that fit, and the median settling time, at each swept latency.
SELECT sweep, v.value / 1e3 AS latency_us, point, fits, drops, fit_share, median_settled_ns / 1e3 AS median_us
FROM point_summary JOIN point_values v USING (point_id)
WHERE v.key = 'x2.latency'
ORDER BY sweep, v.value;
