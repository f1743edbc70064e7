// Stands between the MAC and any scheduler, and changes the CQIs that it gets: to the wideband one alone, or
// by the offset of an outer loop (OLLA).
#pragma once

#include <algorithm>
#include <cmath>
#include <map>

#include "../bridge/grid.h"
#include "../bridge/relays.h"

namespace scenario {

class Reports : public slotwise::RequestRelay {
 public:
  // `errorTarget` is for first transmissions, and 0 is no outer loop.
  Reports(ns3::FfMacSchedSapProvider* scheduler, int blocks, bool wideband, double errorTarget)
      : m_grid(blocks), m_wideband(wideband), m_errorTarget(errorTarget) {
    m_stock = scheduler;
  }

  void SchedDlCqiInfoReq(const SchedDlCqiInfoReqParameters& reports) override {
    auto shown = reports;
    shown.m_cqiList.clear();
    for (const auto& report : reports.m_cqiList) {
      const bool whole = report.m_cqiType == ns3::CqiListElement_s::P10;
      if (whole) shown.m_cqiList.push_back(report);
      if (whole != m_wideband) continue;
      auto levels = whole ? std::vector<int>(m_grid.Count(), report.m_wbCqi.at(0)) : m_grid.Levels(report);
      const int offset = std::lround(m_loops[report.m_rnti].offset);
      for (int& level : levels) level = level ? std::clamp(level + offset, 1, 15) : 0;
      shown.m_cqiList.push_back(m_grid.Report(report.m_rnti, levels));
    }
    RequestRelay::SchedDlCqiInfoReq(shown);
  }

  void SchedDlTriggerReq(const SchedDlTriggerReqParameters& tti) override {
    for (const auto& answer : tti.m_dlInfoList) {
      Loop& loop = m_loops[answer.m_rnti];
      int& failures = loop.failures[answer.m_harqProcessId];
      const bool failed = answer.m_harqStatus.at(0) == ns3::DlInfoListElement_s::NACK;
      if (m_errorTarget && !failures) {
        loop.offset = std::clamp(loop.offset + kStep * (m_errorTarget - failed), -kFurthest, kFurthest);
      }
      failures = failed ? (failures + 1) % kTries : 0;
    }
    RequestRelay::SchedDlTriggerReq(tti);
  }

 private:
  static constexpr double kStep = 0.1, kFurthest = 8;  // In levels.
  static constexpr int kTries = 4;

  struct Loop {
    double offset = 0;
    std::map<int, int> failures;  // Of each HARQ process's present block.
  };

  slotwise::Grid m_grid;
  bool m_wideband;
  double m_errorTarget;
  std::map<uint16_t, Loop> m_loops;
};

}  // namespace scenario
