-- For each drop of each sweep, the largest latency tried at which it fits; null if there is none.
SELECT sweep, seed, max(CASE WHEN verdict = 'fits' THEN latency_ns END) / 1e3 AS latency_us
FROM sweep_runs WHERE verdict != 'idle'
GROUP BY sweep_id, seed;
