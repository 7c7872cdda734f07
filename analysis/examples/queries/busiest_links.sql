-- Traffic and mean delay on each link, in the newest run that has its messages stored.
SELECT src, dst, count(*) AS messages, sum(payload_bytes) AS bytes, avg(delivered_ns - sent_ns) / 1e3 AS delay_us
FROM messages WHERE run_id = (SELECT max(run_id) FROM messages)
GROUP BY src, dst ORDER BY bytes DESC;
