// The traffic of bench_transport.py in ns-3: every TP sends five packets to every other, through one
// store-and-forward switch. There is no IP stack, so this is as fast as ns-3 gets. Prints messages a second.
#include <chrono>
#include <iostream>

#include "ns3/core-module.h"
#include "ns3/network-module.h"
#include "ns3/point-to-point-module.h"

using namespace ns3;

constexpr uint32_t TPS = 7, ROUNDS = 300, MESSAGE = 6720, PAYLOAD = 1452, OVERHEAD = 84;
NetDeviceContainer atTps, atSwitch;
uint64_t arrived = 0;

bool Forward(Ptr<NetDevice>, Ptr<const Packet> packet, uint16_t protocol, const Address&) {
  uint8_t dst;
  packet->CopyData(&dst, 1);
  return atSwitch.Get(dst)->Send(packet->Copy(), Address(), protocol);
}

bool Receive(Ptr<NetDevice>, Ptr<const Packet>, uint16_t, const Address&) { return ++arrived; }

void Round(uint32_t src, uint32_t round) {
  uint8_t data[PAYLOAD + OVERHEAD] = {};
  for (uint32_t dst = 0; dst < TPS; dst++)
    for (uint32_t sent = 0; dst != src && sent < MESSAGE; sent += PAYLOAD) {
      data[0] = dst;
      atTps.Get(src)->Send(Create<Packet>(data, std::min(PAYLOAD, MESSAGE - sent) + OVERHEAD), Address(), 0x800);
    }
  if (round < ROUNDS) Simulator::Schedule(MicroSeconds(150), Round, src, round + 1);
}

int main() {
  NodeContainer nodes(TPS + 1);
  PointToPointHelper link;
  link.SetDeviceAttribute("DataRate", StringValue("10Gbps"));
  link.SetChannelAttribute("Delay", StringValue("25us"));
  for (uint32_t tp = 0; tp < TPS; tp++) {
    NetDeviceContainer ends = link.Install(nodes.Get(tp), nodes.Get(TPS));
    atTps.Add(ends.Get(0));
    atSwitch.Add(ends.Get(1));
    ends.Get(0)->SetReceiveCallback(MakeCallback(Receive));
    ends.Get(1)->SetReceiveCallback(MakeCallback(Forward));
    Simulator::Schedule(Seconds(0), Round, tp, 1);
  }
  auto start = std::chrono::steady_clock::now();
  Simulator::Run();
  std::chrono::duration<double> seconds = std::chrono::steady_clock::now() - start;
  std::cout << arrived / 5 / seconds.count() << std::endl;
  return arrived != 5ull * ROUNDS * TPS * (TPS - 1);
}
