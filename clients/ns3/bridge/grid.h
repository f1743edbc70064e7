// The downlink's resource-block groups (RBGs), and what they carry.
#pragma once

#include <ns3/ff-mac-common.h>
#include <ns3/lte-amc.h>

#include <string>
#include <vector>

namespace slotwise {

using Rbgs = uint32_t;  // A bit for each.

class Grid {
 public:
  // The size of an RBG is from TS 36.213 Table 7.1.6.1-1. ns-3 leaves a last, smaller one unused.
  explicit Grid(int blocks)
      : m_size(blocks <= 10   ? 1
               : blocks <= 26 ? 2
               : blocks <= 63 ? 3
                              : 4),
        m_count(blocks / m_size) {}

  int Count() const { return m_count; }
  int Symbols() const { return 120 * m_size; }

  static std::string Name(int rbg) { return "g" + std::to_string(rbg); }
  static int Index(const std::string& name) { return std::stoi(name.substr(1)); }

  // From a subband report to the CQI of each RBG, and back.
  std::vector<int> Levels(const ns3::CqiListElement_s& report) const {
    std::vector<int> levels;
    for (int rbg = 0; rbg < m_count; ++rbg) {
      levels.push_back(report.m_sbMeasResult.m_higherLayerSelected.at(rbg).m_sbCqi.at(0));
    }
    return levels;
  }

  static ns3::CqiListElement_s Report(uint16_t rnti, const std::vector<int>& levels) {
    ns3::CqiListElement_s report{};
    report.m_rnti = rnti;
    report.m_cqiType = ns3::CqiListElement_s::A30;
    for (const uint8_t level : levels) report.m_sbMeasResult.m_higherLayerSelected.push_back({0, {level}});
    return report;
  }

  int BlockBytes(int cqi, int rbgs) const {
    if (cqi == 0 || rbgs == 0) return 0;
    return m_amc->GetDlTbSizeFromMcs(m_amc->GetMcsFromCqi(cqi), rbgs * m_size) / 8;
  }

  // Bits per symbol at each CQI. A block is not quite proportional to its RBGs, so this is the mean over
  // all widths.
  std::vector<double> Rates() const {
    std::vector<double> rates(16);
    for (int cqi = 0; cqi < 16; ++cqi) {
      for (int rbgs = 1; rbgs <= m_count; ++rbgs) rates[cqi] += 8.0 * BlockBytes(cqi, rbgs) / rbgs;
      rates[cqi] /= m_count * Symbols();
    }
    return rates;
  }

 private:
  int m_size, m_count;
  ns3::Ptr<ns3::LteAmc> m_amc = ns3::CreateObject<ns3::LteAmc>();
};

}  // namespace slotwise
