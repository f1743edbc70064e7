// One user's mean level over the whole band, which decides whether it hears the control channel. A missed
// grant is never retransmitted, and RLC then holds back all later packets for 100 ms.
#pragma once

#include <algorithm>
#include <numeric>
#include <vector>

namespace slotwise {

class Wideband {
 public:
  void Reported(const std::vector<int>& levels) {
    m_now = std::accumulate(levels.begin(), levels.end(), 0.0) / levels.size();
    m_reports = std::min(m_reports + 1, kMemory);
    m_usual += (m_now - m_usual) / m_reports;
  }

  // A user whose level is always low has nothing to wait for.
  bool InDeepFade() const { return m_now < std::min(kHeard, kFade * m_usual); }

 private:
  static constexpr double kHeard = 2, kFade = 0.7;
  static constexpr int kMemory = 500;

  double m_now = 0, m_usual = 0;
  int m_reports = 0;
};

}  // namespace slotwise
