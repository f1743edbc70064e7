// One LTE cell with its core network and its users.
#pragma once

#include <ns3/boolean.h>
#include <ns3/component-carrier-enb.h>
#include <ns3/config.h>
#include <ns3/constant-position-mobility-model.h>
#include <ns3/double.h>
#include <ns3/ff-mac-scheduler.h>
#include <ns3/internet-stack-helper.h>
#include <ns3/lte-enb-net-device.h>
#include <ns3/lte-helper.h>
#include <ns3/lte-ue-net-device.h>
#include <ns3/lte-ue-rrc.h>
#include <ns3/point-to-point-epc-helper.h>
#include <ns3/string.h>
#include <ns3/uinteger.h>

#include <nlohmann/json.hpp>
#include <stdexcept>

namespace scenario {

using namespace ns3;
using Json = nlohmann::ordered_json;

class Cell {
 public:
  explicit Cell(const Json& run) {
    Config::SetDefault("ns3::LteEnbPhy::TxPower", DoubleValue(43));
    Config::SetDefault("ns3::LteUePhy::EnableRlfDetection", BooleanValue(false));
    Config::SetDefault("ns3::LteRlcUm::MaxTxBufferSize", UintegerValue(1 << 30));
    m_lte = CreateObject<LteHelper>();
    m_core = CreateObject<PointToPointEpcHelper>();
    m_lte->SetEpcHelper(m_core);
    m_lte->SetEnbDeviceAttribute("DlBandwidth", UintegerValue(run.at("blocks")));
    m_lte->SetEnbDeviceAttribute("UlBandwidth", UintegerValue(run.at("blocks")));
    SetChannel(run);
    m_lte->SetSchedulerType(run.at("scheduler"));
    for (const auto& attribute : run.at("attributes").items()) {
      m_lte->SetSchedulerAttribute(attribute.key(), StringValue(attribute.value().get<std::string>()));
    }

    NodeContainer nodes;
    for (const Json& user : run.at("users")) nodes.Add(NodeAt(user.at("metres")));
    m_station = m_lte->InstallEnbDevice(NodeAt(0)).Get(0);
    m_users = m_lte->InstallUeDevice(nodes);
    InternetStackHelper internet;
    internet.SetIpv6StackInstall(false);
    internet.Install(nodes);
    m_addresses = m_core->AssignUeIpv4Address(m_users);
    // Fixed streams give every scheduler the same fading.
    m_lte->AssignStreams(NetDeviceContainer(m_station, m_users), 1);
    m_lte->Attach(m_users, m_station);
    for (size_t i = 0; i < m_users.GetN(); ++i) AddBearer(i, run.at("users")[i]);
  }

  Ptr<Node> Gateway() const { return m_core->GetPgwNode(); }
  Ptr<Node> UserNode(size_t user) const { return m_users.Get(user)->GetNode(); }
  Ipv4Address UserAddress(size_t user) const { return m_addresses.GetAddress(user); }

  Ptr<FfMacScheduler> Scheduler() const {
    const auto carrier = DynamicCast<LteEnbNetDevice>(m_station)->GetCcMap().at(0);
    return DynamicCast<ComponentCarrierEnb>(carrier)->GetFfMacScheduler();
  }

  uint16_t Rnti(size_t user) const {
    const auto rrc = DynamicCast<LteUeNetDevice>(m_users.Get(user))->GetRrc();
    if (rrc->GetState() != LteUeRrc::CONNECTED_NORMALLY) {
      throw std::runtime_error("user " + std::to_string(user + 1) + " has not connected in time");
    }
    return rrc->GetRnti();
  }

 private:
  static Ptr<Node> NodeAt(double metres) {
    const auto node = CreateObject<Node>();
    const auto position = CreateObject<ConstantPositionMobilityModel>();
    position->SetPosition({metres, 0, 0});
    node->AggregateObject(position);
    return node;
  }

  void SetChannel(const Json& run) {
    // 128.1 + 37.6 log10(km) dB.
    m_lte->SetAttribute("PathlossModel", StringValue("ns3::LogDistancePropagationLossModel"));
    m_lte->SetPathlossModelAttribute("Exponent", DoubleValue(3.76));
    m_lte->SetPathlossModelAttribute("ReferenceLoss", DoubleValue(128.1 - 3 * 37.6));
    // Each user reads the trace from an offset of its own. A window as long as the run keeps it from jumping.
    m_lte->SetFadingModel("ns3::TraceFadingLossModel");
    m_lte->SetFadingModelAttribute("TraceFilename", StringValue(run.at("trace").get<std::string>()));
    m_lte->SetFadingModelAttribute("TraceLength", TimeValue(MilliSeconds(run.at("trace_ms").get<int>())));
    m_lte->SetFadingModelAttribute("SamplesNum", UintegerValue(run.at("trace_ms")));
    m_lte->SetFadingModelAttribute("RbNum", UintegerValue(run.at("blocks")));
    m_lte->SetFadingModelAttribute("WindowSize", TimeValue(MilliSeconds(run.at("stop_ms").get<int>() + 1)));
  }

  // Pss and Cqa take their targets from the bearer.
  void AddBearer(size_t index, const Json& user) {
    GbrQosInformation rates;
    rates.gbrDl = rates.mbrDl = user.at("target_bps");
    const EpsBearer bearer(EpsBearer::Qci(user.at("qci").get<int>()), rates);
    m_lte->ActivateDedicatedEpsBearer(m_users.Get(index), bearer, EpcTft::Default());
  }

  Ptr<LteHelper> m_lte;
  Ptr<PointToPointEpcHelper> m_core;
  Ptr<NetDevice> m_station;
  NetDeviceContainer m_users;
  Ipv4InterfaceContainer m_addresses;
};

}  // namespace scenario
