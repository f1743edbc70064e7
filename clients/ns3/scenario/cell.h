// One LTE cell with its core network and its users, and perhaps a neighbour.
#pragma once

#include <ns3/boolean.h>
#include <ns3/component-carrier-enb.h>
#include <ns3/config.h>
#include <ns3/constant-position-mobility-model.h>
#include <ns3/double.h>
#include <ns3/ff-mac-scheduler.h>
#include <ns3/internet-stack-helper.h>
#include <ns3/ipv4-static-routing-helper.h>
#include <ns3/lte-enb-mac.h>
#include <ns3/lte-enb-net-device.h>
#include <ns3/lte-helper.h>
#include <ns3/lte-ue-net-device.h>
#include <ns3/lte-ue-rrc.h>
#include <ns3/point-to-point-epc-helper.h>
#include <ns3/spectrum-channel.h>
#include <ns3/string.h>
#include <ns3/uinteger.h>

#include <optional>
#include <stdexcept>

#include "fading.h"
#include "reports.h"

namespace scenario {

class Cell {
 public:
  explicit Cell(const Json& run) {
    Config::SetDefault("ns3::LteEnbPhy::TxPower", DoubleValue(43));
    Config::SetDefault("ns3::LteUePhy::EnableRlfDetection", BooleanValue(false));
    // The uplink carries only TCP's acks, and is kept out of the way: it has no fading and little noise.
    Config::SetDefault("ns3::LteEnbPhy::NoiseFigure", DoubleValue(-20));
    // A report comes in the first TTI after so long.
    const Time quiet = MilliSeconds(run.at("report_ms").get<int>() - 1);
    Config::SetDefault("ns3::LteUePhy::DownlinkCqiPeriodicity", TimeValue(quiet));
    Config::SetDefault("ns3::LteRlcUm::MaxTxBufferSize", UintegerValue(1 << 30));
    m_lte = CreateObject<LteHelper>();
    m_core = CreateObject<PointToPointEpcHelper>();
    m_lte->SetEpcHelper(m_core);
    m_lte->SetEnbDeviceAttribute("DlBandwidth", UintegerValue(run.at("blocks")));
    m_lte->SetEnbDeviceAttribute("UlBandwidth", UintegerValue(run.at("blocks")));
    SetPathLoss();
    m_lte->SetSchedulerType(run.at("scheduler"));
    for (const auto& attribute : run.at("attributes").items()) {
      m_lte->SetSchedulerAttribute(attribute.key(), StringValue(attribute.value().get<std::string>()));
    }

    NodeContainer nodes;
    for (const Json& user : run.at("users")) nodes.Add(NodeAt(user.at("metres")));
    m_station = m_lte->InstallEnbDevice(NodeAt(0)).Get(0);
    m_reports.emplace(Scheduler()->GetFfMacSchedSapProvider(), run.at("blocks"), run.at("wideband"),
                      run.at("error_target"));
    Carrier()->GetMac()->SetFfMacSchedSapProvider(&*m_reports);
    Ptr<NetDevice> neighbour;
    if (const double metres = run.at("neighbour_metres")) {
      m_lte->SetSchedulerType("ns3::PfFfMacScheduler");
      neighbour = m_lte->InstallEnbDevice(NodeAt(metres)).Get(0);
    }
    m_users = m_lte->InstallUeDevice(nodes);
    InternetStackHelper internet;
    internet.SetIpv6StackInstall(false);
    internet.Install(nodes);
    m_addresses = m_core->AssignUeIpv4Address(m_users);
    const auto fading = CreateObject<Fading>();
    m_lte->GetDownlinkSpectrumChannel()->AddSpectrumPropagationLossModel(fading);
    for (size_t i = 0; i < m_users.GetN(); ++i) {
      const Json& user = run.at("users")[i];
      fading->Add(UserNode(i)->GetObject<MobilityModel>(), user.at("trace"), run);
      const auto routes = Ipv4StaticRoutingHelper().GetStaticRouting(UserNode(i)->GetObject<Ipv4>());
      routes->SetDefaultRoute(m_core->GetUeDefaultGatewayAddress(), 1);
      m_lte->Attach(m_users.Get(i), user.at("next_door") ? neighbour : m_station);
      AddBearer(i, user);
    }
    m_lte->AssignStreams(NetDeviceContainer(m_station, m_users), fading->NextStream());
  }

  Ptr<Node> Gateway() const { return m_core->GetPgwNode(); }
  Ptr<Node> UserNode(size_t user) const { return m_users.Get(user)->GetNode(); }
  Ipv4Address UserAddress(size_t user) const { return m_addresses.GetAddress(user); }

  Ptr<FfMacScheduler> Scheduler() const { return Carrier()->GetFfMacScheduler(); }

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

  Ptr<ComponentCarrierEnb> Carrier() const {
    return DynamicCast<ComponentCarrierEnb>(DynamicCast<LteEnbNetDevice>(m_station)->GetCcMap().at(0));
  }

  void SetPathLoss() {
    // 128.1 + 37.6 log10(km) dB.
    m_lte->SetAttribute("PathlossModel", StringValue("ns3::LogDistancePropagationLossModel"));
    m_lte->SetPathlossModelAttribute("Exponent", DoubleValue(3.76));
    m_lte->SetPathlossModelAttribute("ReferenceLoss", DoubleValue(128.1 - 3 * 37.6));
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
  std::optional<Reports> m_reports;
  NetDeviceContainer m_users;
  Ipv4InterfaceContainer m_addresses;
};

}  // namespace scenario
