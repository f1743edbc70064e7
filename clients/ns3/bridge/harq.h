// One user's downlink HARQ processes, followed for retransmissions, first answers and lost blocks.
#pragma once

#include <ns3/ff-mac-common.h>

#include <map>
#include <utility>

#include "backlog.h"
#include "grid.h"

namespace slotwise {

class Harq {
 public:
  static constexpr int kTries = 4;

  void Sent(const ns3::DlDciListElement_s& dci, Span packets, int64_t tti) {
    m_open[dci.m_harqProcess] = {dci.m_rbBitmap, packets, tti, 0};
  }

  // The RBGs that this answer makes the stock code retransmit on, in this TTI.
  Rbgs Answered(const ns3::DlInfoListElement_s& answer, int64_t tti) {
    const auto found = m_open.find(answer.m_harqProcessId);
    if (found == m_open.end()) return 0;
    Process& process = found->second;
    const bool failed = answer.m_harqStatus.at(0) == ns3::DlInfoListElement_s::NACK;
    if (!process.retransmissions) m_firstAnswers[process.tti] = !failed;
    if (failed) {
      process.tti = tti;
      if (++process.retransmissions < kTries) return process.rbgs;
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
      if (unanswered && !each->second.retransmissions) m_firstAnswers[each->second.tti] = false;
      each = unanswered ? m_open.erase(each) : std::next(each);
    }
    return m_lostBytes;
  }

  // Since the last call: by the TTI of a new block, whether its first transmission was decoded.
  std::map<int64_t, bool> TakeFirstAnswers() { return std::exchange(m_firstAnswers, {}); }

 private:
  static constexpr int kRoundTrip = 8;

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
  std::map<int64_t, bool> m_firstAnswers;
  int64_t m_lostBytes = 0, m_lostUpTo = 0;
};

}  // namespace slotwise
