// An LTE scheduler whose downlink RBGs the service gives out. It lets the stock proportional-fair code see
// one candidate for each RBG, and the chosen level as its CQI. HARQ and the uplink stay stock.
#pragma once

#include <ns3/boolean.h>
#include <ns3/pf-ff-mac-scheduler.h>
#include <ns3/string.h>
#include <ns3/uinteger.h>

#include <optional>

#include "controller.h"
#include "relays.h"

namespace slotwise {

class Scheduler : public ns3::PfFfMacScheduler, RequestRelay, ResultRelay, ReuseRelay {
 public:
  static ns3::TypeId GetTypeId() {
    using namespace ns3;
    static const TypeId id =
        TypeId("slotwise::Scheduler")
            .SetParent<PfFfMacScheduler>()
            .AddConstructor<Scheduler>()
            .AddAttribute("Url", "The service", StringValue("http://127.0.0.1:8000"),
                          MakeStringAccessor(&Scheduler::m_url), MakeStringChecker())
            .AddAttribute("Cell", "A cell that has had no slots yet", StringValue("ns3"),
                          MakeStringAccessor(&Scheduler::m_cell), MakeStringChecker())
            .AddAttribute("Policy", "The cell's policy", StringValue("auto"),
                          MakeStringAccessor(&Scheduler::m_policy), MakeStringChecker())
            .AddAttribute("Window", "The cell's window in TTIs, or 0 for the service's default",
                          UintegerValue(0), MakeUintegerAccessor(&Scheduler::m_window),
                          MakeUintegerChecker<uint32_t>())
            .AddAttribute("Delay", "TTIs from a report to the use of its grants", UintegerValue(0),
                          MakeUintegerAccessor(&Scheduler::m_delay), MakeUintegerChecker<uint32_t>())
            .AddAttribute("Link", "Tell the service how stale the CQIs are, and the acks", BooleanValue(true),
                          MakeBooleanAccessor(&Scheduler::m_link), MakeBooleanChecker())
            .AddAttribute("ChooseLevel", "With Link, send at the level that the service chooses",
                          BooleanValue(true), MakeBooleanAccessor(&Scheduler::m_chooseLevel),
                          MakeBooleanChecker())
            .AddAttribute("PassThrough", "Ask no service, and so behave as the stock scheduler",
                          BooleanValue(false), MakeBooleanAccessor(&Scheduler::m_passThrough),
                          MakeBooleanChecker());
    return id;
  }

  // Registers the flows and hands the downlink to the service. Call it once the users are connected, and
  // before their traffic starts. `blocks` is the bandwidth in resource blocks.
  void Start(int blocks, const std::vector<Flow>& flows) {
    if (!m_passThrough)
      m_controller.emplace(Options{m_url, m_cell, m_policy, m_window, m_delay, m_link, m_chooseLevel}, blocks,
                           flows);
  }

  ns3::FfMacSchedSapProvider* GetFfMacSchedSapProvider() override {
    m_stock = PfFfMacScheduler::GetFfMacSchedSapProvider();
    return this;
  }

  void SetFfMacSchedSapUser(ns3::FfMacSchedSapUser* mac) override {
    m_mac = mac;
    PfFfMacScheduler::SetFfMacSchedSapUser(this);
  }

  void SetLteFfrSapProvider(ns3::LteFfrSapProvider* reuse) override {
    m_reuse = reuse;
    PfFfMacScheduler::SetLteFfrSapProvider(this);
  }

 private:
  void SchedDlRlcBufferReq(const SchedDlRlcBufferReqParameters& report) override {
    if (m_controller) m_controller->OnBuffer(report);
    RequestRelay::SchedDlRlcBufferReq(report);
  }

  void SchedDlCqiInfoReq(const SchedDlCqiInfoReqParameters& reports) override {
    if (m_controller) {
      for (const auto& report : reports.m_cqiList) m_controller->OnCqi(report);
    }
    RequestRelay::SchedDlCqiInfoReq(reports);
  }

  void SchedDlTriggerReq(const SchedDlTriggerReqParameters& tti) override {
    if (m_controller) {
      m_controller->OnTti(tti.m_dlInfoList);
      RequestRelay::SchedDlCqiInfoReq({tti.m_sfnSf, m_controller->Chosen(), {}});
    }
    RequestRelay::SchedDlTriggerReq(tti);
  }

  // The stock code places retransmissions first. It asks only about the other RBGs, and gives none of them
  // to a user who retransmits, so a late grant loses whatever clashes.
  bool IsDlRbgAvailableForUe(int rbg, uint16_t rnti) override {
    return m_controller ? m_controller->Owns(rnti, rbg) : ReuseRelay::IsDlRbgAvailableForUe(rbg, rnti);
  }

  void SchedDlConfigInd(const SchedDlConfigIndParameters& result) override {
    if (m_controller) {
      for (const auto& block : result.m_buildDataList) m_controller->OnBlock(block);
    }
    ResultRelay::SchedDlConfigInd(result);
  }

  std::string m_url, m_cell, m_policy;
  uint32_t m_window = 0, m_delay = 0;
  bool m_link = true, m_chooseLevel = true, m_passThrough = false;
  std::optional<Controller> m_controller;
};

NS_OBJECT_ENSURE_REGISTERED(Scheduler);

}  // namespace slotwise
