// The traffic of bench_transport.py in ns-3: every TP sends five UDP packets to every other, through one
// node that stores and forwards. Prints messages a second.
#include <chrono>
#include <iostream>

#include "ns3/core-module.h"
#include "ns3/internet-module.h"
#include "ns3/point-to-point-module.h"
#include "ns3/traffic-control-helper.h"

using namespace ns3;

constexpr uint32_t TPS = 7, ROUNDS = 300, MESSAGE = 6720, PAYLOAD = 1452, PORT = 9;
std::vector<Ptr<Socket>> sockets;
std::vector<Ipv4Address> addresses;
uint64_t arrived = 0;

void Receive(Ptr<Socket> socket) {
  while (socket->Recv()) arrived++;
}

void Round(uint32_t src, uint32_t round) {
  for (uint32_t dst = 0; dst < TPS; dst++)
    for (uint32_t sent = 0; dst != src && sent < MESSAGE; sent += PAYLOAD)
      sockets[src]->SendTo(Create<Packet>(std::min(PAYLOAD, MESSAGE - sent)), 0,
                           InetSocketAddress(addresses[dst], PORT));
  if (round < ROUNDS) Simulator::Schedule(MicroSeconds(150), Round, src, round + 1);
}

int main() {
  NodeContainer nodes(TPS + 1);
  InternetStackHelper().Install(nodes);
  PointToPointHelper link;
  link.SetDeviceAttribute("DataRate", StringValue("10Gbps"));
  link.SetChannelAttribute("Delay", StringValue("25us"));
  Ipv4AddressHelper subnet("10.0.0.0", "255.255.255.0");
  for (uint32_t tp = 0; tp < TPS; tp++) {
    NetDeviceContainer ends = link.Install(nodes.Get(tp), nodes.Get(TPS));
    addresses.push_back(subnet.Assign(ends).GetAddress(0));
    subnet.NewNetwork();
    TrafficControlHelper().Uninstall(ends);
    sockets.push_back(Socket::CreateSocket(nodes.Get(tp), UdpSocketFactory::GetTypeId()));
    sockets[tp]->Bind(InetSocketAddress(Ipv4Address::GetAny(), PORT));
    sockets[tp]->SetRecvCallback(MakeCallback(Receive));
    Simulator::Schedule(Seconds(0), Round, tp, 1);
  }
  Ipv4GlobalRoutingHelper::PopulateRoutingTables();
  auto start = std::chrono::steady_clock::now();
  Simulator::Run();
  std::chrono::duration<double> seconds = std::chrono::steady_clock::now() - start;
  std::cout << arrived / 5 / seconds.count() << std::endl;
  return arrived != 5ull * ROUNDS * TPS * (TPS - 1);
}
