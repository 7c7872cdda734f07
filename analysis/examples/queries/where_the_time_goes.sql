-- The parts of the critical path, as shares of the settling time.
SELECT algorithm, latency_ns / 1e3 AS latency_us,
    total(compute_ns) / total(settled_ns) AS compute,
    total(queueing_ns) / total(settled_ns) AS queueing,
    total(propagation_ns) / total(settled_ns) AS propagation,
    total(retransmission_ns) / total(settled_ns) AS retransmission,
    total(host_ns) / total(settled_ns) AS hosts,
    total(switch_ns) / total(settled_ns) AS switches
FROM runs WHERE settled_ns > 0
GROUP BY algorithm, latency_ns;
