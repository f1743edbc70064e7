// One user's UDP traffic, a burst of packets in every period, and the log of what became of each packet.
#pragma once

#include <ns3/inet-socket-address.h>
#include <ns3/seq-ts-header.h>
#include <ns3/simulator.h>
#include <ns3/socket.h>
#include <ns3/udp-socket-factory.h>

#include "cell.h"

namespace scenario {

class Stream {
 public:
  Stream(const Cell& cell, size_t index, const Json& user)
      : m_bytes(user.at("packet_bytes")),
        m_burst(user.at("burst")),
        m_fullBuffer(user.at("full_buffer")),
        m_period(MicroSeconds(user.at("period_us").get<int>())),
        m_source(Socket::CreateSocket(cell.Gateway(), UdpSocketFactory::GetTypeId())),
        m_sink(Socket::CreateSocket(cell.UserNode(index), UdpSocketFactory::GetTypeId())) {
    m_sink->Bind(InetSocketAddress(Ipv4Address::GetAny(), kPort));
    m_sink->SetRecvCallback(MakeCallback(&Stream::Receive, this));
    m_source->Connect(InetSocketAddress(cell.UserAddress(index), kPort));
    Simulator::Schedule(MicroSeconds(user.at("start_us").get<int>()), &Stream::Send, this);
  }

  Stream(const Stream&) = delete;

  Json Log() const { return {{"sent_us", m_sent}, {"received_us", m_received}}; }

 private:
  static constexpr uint16_t kPort = 5000;
  static constexpr int64_t kNever = -1;

  // A full buffer needs no more than a long queue, and packets beyond that only cost time. It still gets
  // one every 10 ms, or Cqa's view of its head-of-line delay would go stale.
  bool Sated() const {
    return m_fullBuffer && m_sent.size() > m_newestReceived + 200 &&
           Simulator::Now().GetMicroSeconds() - m_sent.back() < 10'000;
  }

  void Send() {
    for (int i = 0; i < m_burst && !Sated(); ++i) {
      SeqTsHeader header;
      header.SetSeq(m_sent.size());
      const auto packet = Create<Packet>(m_bytes - header.GetSerializedSize());
      packet->AddHeader(header);
      m_sent.push_back(Simulator::Now().GetMicroSeconds());
      m_received.push_back(kNever);
      m_source->Send(packet);
    }
    Simulator::Schedule(m_period, &Stream::Send, this);
  }

  void Receive(Ptr<Socket> socket) {
    while (const auto packet = socket->Recv()) {
      SeqTsHeader header;
      packet->RemoveHeader(header);
      m_newestReceived = header.GetSeq();
      m_received.at(m_newestReceived) = Simulator::Now().GetMicroSeconds();
    }
  }

  int m_bytes, m_burst;
  bool m_fullBuffer;
  size_t m_newestReceived = 0;
  Time m_period;
  Ptr<Socket> m_source, m_sink;
  std::vector<int64_t> m_sent, m_received;
};

}  // namespace scenario
