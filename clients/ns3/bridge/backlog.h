// A copy of one RLC UM queue. RLC reports when a packet arrives but not when a block leaves, so its own
// figures for the size and the head-of-line age are stale in most TTIs.
#pragma once

#include <algorithm>
#include <cstdint>
#include <deque>

namespace slotwise {

// A range of the bytes that have ever entered a queue.
struct Span {
  int64_t begin = 0, end = 0;
};

class Backlog {
 public:
  struct Block {
    int data;      // Bytes, without RLC's header and padding.
    Span packets;  // All of every packet that it has a part of.
  };

  // RLC's report counts kHeader bytes more for each packet. What it has beyond our copy is a new packet.
  void Reported(int bytes, double nowMs) {
    if (const int added = bytes - Bytes() - kHeader; added > 0) {
      m_packets.push_back({{m_entered, m_entered + added}, nowMs});
      m_entered += added;
    }
  }

  // Fills a block of this size as TS 36.322 does.
  Block Fill(int size) {
    if (m_packets.empty()) return {};
    Block block{0, m_packets.front().span};
    int room = size - kHeader;
    for (int count = 1; room > 0 && !m_packets.empty(); ++count) {
      block.packets.end = m_packets.front().span.end;
      const int taken = std::min<int>(room, block.packets.end - m_left);
      room -= taken;
      block.data += taken;
      m_left += taken;
      if (m_left == block.packets.end) m_packets.pop_front();
      if (room <= kHeader) break;
      room -= count % 2 ? 2 : 1;  // A further packet costs a length field of 12 bits.
    }
    return block;
  }

  // The size of a block that empties the queue.
  int Bytes() const { return m_entered - m_left + kHeader * m_packets.size(); }

  // The age of the oldest byte that remains once `granted` bytes have left.
  double AgeMs(int granted, double nowMs) const {
    for (const Packet& packet : m_packets) {
      granted -= kHeader;
      if (packet.span.end > m_left + granted) return nowMs - packet.arrivalMs;
    }
    return 0;
  }

 private:
  static constexpr int kHeader = 2;

  struct Packet {
    Span span;
    double arrivalMs;
  };

  std::deque<Packet> m_packets;
  int64_t m_entered = 0, m_left = 0;
};

}  // namespace slotwise
