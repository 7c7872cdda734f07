from itertools import groupby

import numpy as np
import pytest
import simpy
from helpers import table

from emu.network.history import ACK, RETRANSMISSION
from emu.network.transport.link import Link
from emu.network.transport.path import Wire
from emu.network.transport.protocols import Reliable
from emu.scenario.groups.x2 import X2
from emu.scenario.settings import Scenario


def test_arrivals_match_ns3():
    def link_of(row):
        return X2(
            bandwidth=f"{row['bits_per_s']}bps",
            latency=f"{row['latency_ns']}ns",
            packet_payload=row["packet_payload"],
            packet_overhead=row["packet_overhead"],
        )

    for settings, rows in groupby(table("ns3-arrivals.csv"), link_of):
        link, packets = Link(0, 1, settings, seed=1), 0
        for row in rows:
            packets += -(-int(row["payload_bytes"]) // settings.packet_payload)
            _, arrival, _ = link.transmit(int(row["sent_ns"]), int(row["payload_bytes"]))
            assert abs(arrival - int(row["delivered_ns"])) <= packets


def test_loss_strikes_packets_which_still_occupy_the_link():
    link = Link(0, 1, X2(loss=0.1), seed=1)
    fates = [link.transmit(0, 6720) for _ in range(5000)]
    assert np.mean([not lost for _, _, lost in fates]) == pytest.approx(0.9**5, abs=0.02)
    assert fates[-1][0] == 5000 * 5720


def test_jitter_is_uniform_and_never_reorders():
    path, arrivals = wire(0, 1, X2(jitter="10us", latency="0us")), []

    def land(ticket, arrival, lost, delays):
        arrivals.append(arrival)

    left = [path.carry(k * 20_000, 8, land, None) for k in range(3000)]
    assert np.percentile(np.subtract(arrivals, left), [0, 50, 100]) == pytest.approx(
        [0, 5000, 10_000], abs=300
    )
    for _ in range(100):
        path.carry(10**9, 8, land, None)
    assert np.diff(arrivals).min() >= 0


def wire(src, dst, settings):
    return Wire(Scenario().model_copy(update={"x2": settings}), Link(src, dst, settings, 1))


def reliable_pair(settings):
    env, log, delivered = simpy.Environment(), [], []
    return (
        env,
        Reliable(env, wire(0, 1, settings), log, delivered.append, wire(1, 0, settings)),
        log,
        delivered,
    )


@pytest.mark.parametrize("loss", [0.05, 0.5, 0.8])
def test_reliable_transport_delivers_everything_once_and_in_order(loss):
    env, transport, log, delivered = reliable_pair(X2(loss=loss, jitter="3us"))
    for number in range(30):
        transport.send(0, np.full(840, float(number)), number, 1)
    env.run()
    assert [payload[0] for _, payload, _ in delivered] == list(range(30))
    assert {row[4] for row in log if row[3] == ACK} == {16}
    assert min(row[4] for row in log if row[3] == RETRANSMISSION) <= 1452  # Only what is missing.


def test_retransmission_backs_off_and_gives_up():
    env, transport, log, delivered = reliable_pair(X2(loss=1, timeout="100us", max_retries=6))
    transport.send(0, np.zeros(840), 0, 1)
    env.run()
    assert list(np.diff([row[5] for row in log]) - 5720) == [100_000] * 4 + [200_000, 400_000]
    assert delivered == []
