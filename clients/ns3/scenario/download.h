// One user's endless TCP download. Its log has the time at which each packet's worth was read, in order.
#pragma once

#include <ns3/bulk-send-helper.h>
#include <ns3/inet-socket-address.h>
#include <ns3/packet-sink-helper.h>
#include <ns3/simulator.h>

#include "cell.h"

namespace scenario {

class Download {
 public:
  Download(const Cell& cell, size_t index, const Json& user) : m_bytes(user.at("packet_bytes")) {
    Config::SetDefault("ns3::TcpSocket::SegmentSize", UintegerValue(m_bytes));
    Config::SetDefault("ns3::TcpSocketBase::MinRto", TimeValue(MilliSeconds(200)));  // As in Linux.
    const PacketSinkHelper sink("ns3::TcpSocketFactory", InetSocketAddress(Ipv4Address::GetAny(), kPort));
    const BulkSendHelper source("ns3::TcpSocketFactory", InetSocketAddress(cell.UserAddress(index), kPort));
    const auto reader = sink.Install(cell.UserNode(index)).Get(0);
    reader->TraceConnectWithoutContext("Rx", MakeCallback(&Download::Receive, this));
    source.Install(cell.Gateway()).Start(MicroSeconds(user.at("start_us").get<int>()));
  }

  Download(const Download&) = delete;

  Json Log() const { return {{"sent_us", m_received}, {"received_us", m_received}}; }

 private:
  static constexpr uint16_t kPort = 5000;

  void Receive(Ptr<const Packet> data, const Address&) {
    m_total += data->GetSize();
    m_received.resize(m_total / m_bytes, Simulator::Now().GetMicroSeconds());
  }

  int m_bytes;
  int64_t m_total = 0;
  std::vector<int64_t> m_received;
};

}  // namespace scenario
