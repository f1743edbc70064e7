// The scheduler's three service access points, each passing every call on unchanged.
#pragma once

#include <ns3/ff-mac-sched-sap.h>
#include <ns3/lte-ffr-sap.h>

namespace slotwise {

// From the MAC to the stock scheduler.
class RequestRelay : public ns3::FfMacSchedSapProvider {
 public:
  void SchedDlRlcBufferReq(const SchedDlRlcBufferReqParameters& p) override {
    m_stock->SchedDlRlcBufferReq(p);
  }
  void SchedDlTriggerReq(const SchedDlTriggerReqParameters& p) override { m_stock->SchedDlTriggerReq(p); }
  void SchedDlCqiInfoReq(const SchedDlCqiInfoReqParameters& p) override { m_stock->SchedDlCqiInfoReq(p); }
  void SchedDlPagingBufferReq(const SchedDlPagingBufferReqParameters& p) override {
    m_stock->SchedDlPagingBufferReq(p);
  }
  void SchedDlMacBufferReq(const SchedDlMacBufferReqParameters& p) override {
    m_stock->SchedDlMacBufferReq(p);
  }
  void SchedDlRachInfoReq(const SchedDlRachInfoReqParameters& p) override { m_stock->SchedDlRachInfoReq(p); }
  void SchedUlTriggerReq(const SchedUlTriggerReqParameters& p) override { m_stock->SchedUlTriggerReq(p); }
  void SchedUlNoiseInterferenceReq(const SchedUlNoiseInterferenceReqParameters& p) override {
    m_stock->SchedUlNoiseInterferenceReq(p);
  }
  void SchedUlSrInfoReq(const SchedUlSrInfoReqParameters& p) override { m_stock->SchedUlSrInfoReq(p); }
  void SchedUlMacCtrlInfoReq(const SchedUlMacCtrlInfoReqParameters& p) override {
    m_stock->SchedUlMacCtrlInfoReq(p);
  }
  void SchedUlCqiInfoReq(const SchedUlCqiInfoReqParameters& p) override { m_stock->SchedUlCqiInfoReq(p); }

 protected:
  ns3::FfMacSchedSapProvider* m_stock = nullptr;
};

// From the stock scheduler to the MAC.
class ResultRelay : public ns3::FfMacSchedSapUser {
 public:
  void SchedDlConfigInd(const SchedDlConfigIndParameters& p) override { m_mac->SchedDlConfigInd(p); }
  void SchedUlConfigInd(const SchedUlConfigIndParameters& p) override { m_mac->SchedUlConfigInd(p); }

 protected:
  ns3::FfMacSchedSapUser* m_mac = nullptr;
};

// From the stock scheduler to the frequency-reuse algorithm, which it asks who may have an RBG.
class ReuseRelay : public ns3::LteFfrSapProvider {
  using Requests = ns3::FfMacSchedSapProvider;

 public:
  std::vector<bool> GetAvailableDlRbg() override { return m_reuse->GetAvailableDlRbg(); }
  std::vector<bool> GetAvailableUlRbg() override { return m_reuse->GetAvailableUlRbg(); }
  bool IsDlRbgAvailableForUe(int rbg, uint16_t rnti) override {
    return m_reuse->IsDlRbgAvailableForUe(rbg, rnti);
  }
  bool IsUlRbgAvailableForUe(int rbg, uint16_t rnti) override {
    return m_reuse->IsUlRbgAvailableForUe(rbg, rnti);
  }
  void ReportDlCqiInfo(const Requests::SchedDlCqiInfoReqParameters& p) override {
    m_reuse->ReportDlCqiInfo(p);
  }
  void ReportUlCqiInfo(const Requests::SchedUlCqiInfoReqParameters& p) override {
    m_reuse->ReportUlCqiInfo(p);
  }
  void ReportUlCqiInfo(std::map<uint16_t, std::vector<double>> p) override { m_reuse->ReportUlCqiInfo(p); }
  uint8_t GetTpc(uint16_t rnti) override { return m_reuse->GetTpc(rnti); }
  uint16_t GetMinContinuousUlBandwidth() override { return m_reuse->GetMinContinuousUlBandwidth(); }

 protected:
  ns3::LteFfrSapProvider* m_reuse = nullptr;
};

}  // namespace slotwise
