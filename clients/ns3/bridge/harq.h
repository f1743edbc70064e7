// One user's downlink HARQ processes, followed to predict retransmissions and to notice lost blocks.
#pragma once

#include <ns3/ff-mac-common.h>

#include <map>

#include "backlog.h"
#include "grid.h"

namespace slotwise {

class Harq {
 public:
  void Sent(const ns3::DlDciListElement_s& dci, Span packets, int64_t tti) {
    m_open[dci.m_harqProcess] = {dci.m_rbBitmap, packets, tti, 0};
  }

  // The RBGs that this answer makes the stock code retransmit on, in this TTI.
  Rbgs Answered(const ns3::DlInfoListElement_s& answer, int64_t tti) {
    const auto found = m_open.find(answer.m_harqProcessId);
    if (found == m_open.end()) return 0;
    Process& process = found->second;
    if (answer.m_harqStatus.at(0) == ns3::DlInfoListElement_s::NACK) {
      process.tti = tti;
      if (++process.retransmissions <= kRetransmissions) return process.rbgs;
      Lose(process.packets);
    }
    m_open.erase(found);
    return 0;
  }

  // The bytes of all packets so far of which a part never arrived. A user who misses the control channel
  // gives no answer at all.
  int64_t LostBytes(int64_t tti) {
    for (auto each = m_open.begin(); each != m_open.end();) {
      const bool unanswered = tti - each->second.tti > kRoundTrip;
      if (unanswered) Lose(each->second.packets);
      each = unanswered ? m_open.erase(each) : std::next(each);
    }
    return m_lostBytes;
  }

 private:
  static constexpr int kRetransmissions = 3, kRoundTrip = 8;

  struct Process {
    Rbgs rbgs;
    Span packets;
    int64_t tti;
    int retransmissions;
  };

  // Blocks that are lost in a row often hold parts of the same packet.
  void Lose(Span packets) {
    m_lostBytes += std::max<int64_t>(packets.end - std::max(packets.begin, m_lostUpTo), 0);
    m_lostUpTo = std::max(m_lostUpTo, packets.end);
  }

  std::map<int, Process> m_open;
  int64_t m_lostBytes = 0, m_lostUpTo = 0;
};

}  // namespace slotwise
