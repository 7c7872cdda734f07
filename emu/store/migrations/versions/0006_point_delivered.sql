CREATE VIEW point_delivered AS
WITH means AS (
    SELECT point_id, r.figure, count(*) AS drops, avg(r.bps_hz) AS bps_hz, avg(r.mbps) AS mbps,
        avg(l.bps_hz) AS local_bps_hz, avg(l.mbps) AS local_mbps,
        avg(u.bps_hz) AS uncoordinated_bps_hz, avg(u.mbps) AS uncoordinated_mbps
    FROM runs
    CROSS JOIN delivered r ON r.run_id = runs.id AND r.design = 'run'
    CROSS JOIN delivered l ON l.run_id = runs.id AND l.design = 'local' AND l.figure = r.figure
    CROSS JOIN delivered u ON u.run_id = runs.id AND u.design = 'uncoordinated' AND u.figure = r.figure
    WHERE point_id IS NOT NULL AND CASE WHEN ttis > 1
        THEN tti_fit_share IS NOT NULL OR mean_reference_rate_bps_hz IS NULL ELSE verdict != 'idle' END
    GROUP BY point_id, r.figure
)
SELECT s.name AS sweep, s.id AS sweep_id, p.label AS point, m.*,
    CASE WHEN local_bps_hz >= uncoordinated_bps_hz THEN 'local' ELSE 'uncoordinated' END AS better,
    bps_hz / max(local_bps_hz, uncoordinated_bps_hz) - 1 AS x2_gain,
    max(local_bps_hz, uncoordinated_bps_hz) / uncoordinated_bps_hz - 1 AS gain_without_x2
FROM means m JOIN points p ON p.id = m.point_id JOIN sweeps s ON s.id = p.sweep_id
