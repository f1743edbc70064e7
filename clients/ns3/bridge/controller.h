// Turns what the MAC knows into one report a TTI, and the service's grants into an owner for each RBG.
#pragma once

#include <ns3/ff-mac-sched-sap.h>
#include <ns3/simulator.h>

#include <deque>
#include <map>
#include <vector>

#include "backlog.h"
#include "connection.h"
#include "grid.h"
#include "harq.h"

namespace slotwise {

struct Options {
  std::string url, cell, policy;
  unsigned window = 0;  // 0 leaves the service's default.
  unsigned delay = 0;   // TTIs from a report to the use of its grants.
  bool link = true, chooseLevel = true;
};

// A user with one data bearer, as its application sees it.
struct Flow {
  uint16_t rnti;
  std::string id;
  int packetBytes;  // The UDP payload.
  double gbrMbps;   // Of payload; 0 for none.
  double budgetMs;  // Until a packet has reached the user; 0 for none.
};

class Controller {
 public:
  Controller(const Options& options, int blocks, const std::vector<Flow>& flows)
      : m_options(options), m_grid(blocks), m_service(options.url), m_pending(options.delay) {
    Json cell = {{"policy", options.policy}}, arms = Json::array();
    for (int rbg = 0; rbg < m_grid.Count(); ++rbg) cell["resources"][Grid::Name(rbg)] = 1;
    if (options.window) cell["window"] = options.window;
    if (options.link) {
      cell["link"] = {
          {"lag_ms", kLagMs + options.delay}, {"tries", Harq::kTries}, {"choose_level", options.chooseLevel}};
    }
    for (const Flow& flow : flows) {
      m_users[flow.rnti] = {flow.id, std::vector<int>(m_grid.Count())};
      arms.push_back(Arm(flow));
    }
    m_service.Send("PUT", "/cells/" + options.cell, cell);
    m_service.Send("POST", "/arms?wait=true&cell=" + options.cell, arms);
  }

  void OnBuffer(const ns3::FfMacSchedSapProvider::SchedDlRlcBufferReqParameters& report) {
    if (User* user = Find(report.m_rnti)) user->backlog.Reported(report.m_rlcTransmissionQueueSize, NowMs());
  }

  void OnCqi(const ns3::CqiListElement_s& report) {
    User* user = Find(report.m_rnti);
    if (!user || report.m_cqiType != ns3::CqiListElement_s::A30) return;
    user->levels = m_grid.Levels(report);
    user->levelsSlot = m_slot + 1;
  }

  // Starts a TTI. Asks for a decision, and puts the one that is due into force.
  void OnTti(const std::vector<ns3::DlInfoListElement_s>& answers) {
    ++m_slot;
    Resent resent = Retransmissions(answers);
    // A NACK comes in the very TTI of its retransmission, so a late decision cannot allow for it.
    if (m_options.delay) resent.clear();
    Json report = Report(resent);
    if (m_slot > 0) report["feedback"] = Feedback();
    m_pending.push_back(Read(m_service.Send("POST", "/slots?cell=" + m_options.cell, report)));
    m_current = m_pending.front();
    m_pending.pop_front();
  }

  bool Owns(uint16_t rnti, int rbg) const {
    const auto grant = m_current.find(rnti);
    return grant != m_current.end() && (grant->second.rbgs >> rbg & 1);
  }

  // The levels that the service chose for this TTI, as reports for the stock code.
  std::vector<ns3::CqiListElement_s> Chosen() const {
    std::vector<ns3::CqiListElement_s> reports;
    for (const auto& [rnti, grant] : m_current) {
      if (grant.chosen) reports.push_back(Grid::Report(rnti, std::vector<int>(m_grid.Count(), grant.chosen)));
    }
    return reports;
  }

  // A block that the stock code has built in this TTI, new or retransmitted.
  void OnBlock(const ns3::BuildDataListElement_s& block) {
    User* user = Find(block.m_rnti);
    if (!user || !block.m_dci.m_ndi.at(0)) return;
    const auto [data, packets] = user->backlog.Fill(block.m_dci.m_tbsSize.at(0));
    user->harq.Sent(block.m_dci, packets, m_slot);
    user->carried += data;
  }

 private:
  static constexpr int kPacketHeaders = 8 + 20 + 2;  // UDP, IPv4 and PDCP.
  static constexpr int kDeliveryMs = 2 + 1;          // From the MAC to the air, and on it.
  static constexpr int kLagMs = 7;  // From a CQI's measurement to the air, in the TTI that it comes in.

  using Resent = std::map<uint16_t, Rbgs>;

  struct User {
    std::string id;
    std::vector<int> levels;
    int64_t levelsSlot = 0;  // The first to report them.
    Backlog backlog{};
    Harq harq{};
    int64_t carried = 0, reported = 0;  // Bytes of data since the start.
  };

  struct Grant {
    Rbgs rbgs = 0;
    int bytes = 0, chosen = 0;
  };
  using Decision = std::map<uint16_t, Grant>;

  static double NowMs() { return ns3::Simulator::Now().GetMicroSeconds() / 1e3; }

  User* Find(uint16_t rnti) {
    const auto found = m_users.find(rnti);
    return found == m_users.end() ? nullptr : &found->second;
  }

  Json Arm(const Flow& flow) const {
    Json model = {
        {"kind", "flow"}, {"rates", m_grid.Rates()}, {"symbols", m_grid.Symbols()}, {"coding", "worst-unit"}};
    if (flow.budgetMs) model["deadline_ms"] = flow.budgetMs - kDeliveryMs - m_options.delay;
    Json arm = {{"id", flow.id}, {"model", model}};
    // RLC's own header needs no allowance, since `delivered` leaves it out.
    if (flow.gbrMbps) arm["min_rate"] = flow.gbrMbps * (flow.packetBytes + kPacketHeaders) / flow.packetBytes;
    return arm;
  }

  Resent Retransmissions(const std::vector<ns3::DlInfoListElement_s>& answers) {
    Resent resent;
    for (const auto& answer : answers) {
      User* user = Find(answer.m_rnti);
      if (const Rbgs rbgs = user ? user->harq.Answered(answer, m_slot) : 0) resent[answer.m_rnti] = rbgs;
    }
    return resent;
  }

  // The data in the last TTI's new blocks. Packets that turn out to be lost are taken off later ones, so
  // that the sum is what the user received.
  Json Delivered() {
    Json delivered;
    for (auto& [rnti, user] : m_users) {
      const int64_t bytes = std::max<int64_t>(user.carried - user.harq.LostBytes(m_slot) - user.reported, 0);
      user.reported += bytes;
      delivered[user.id] = bytes;
    }
    return delivered;
  }

  Json Feedback() {
    std::map<int64_t, Json> slots = {{m_slot - 1, {{"delivered", Delivered()}}}};
    for (auto& [rnti, user] : m_users) {
      for (const auto& [tti, decoded] : user.harq.TakeFirstAnswers()) {
        if (m_options.link) slots[tti - m_options.delay]["acks"][user.id] = decoded;
      }
    }
    Json feedback = Json::array();
    for (auto& [slot, entry] : slots) {
      entry["slot"] = slot;
      feedback.push_back(entry);
    }
    return feedback;
  }

  int InFlight(uint16_t rnti) const {
    int bytes = 0;
    for (const Decision& decision : m_pending) bytes += decision.count(rnti) ? decision.at(rnti).bytes : 0;
    return bytes;
  }

  Json Report(const Resent& resent) const {
    Json report = {{"slot", m_slot}};
    for (const auto& [rnti, user] : m_users) {
      report["states"][user.id] = user.levels;
      if (m_options.link) report["level_ages"][user.id] = m_slot - user.levelsSlot;
      // A user who retransmits can take no new block. It stays available, so the TTI counts for its promise.
      if (resent.count(rnti)) report["max_units"][user.id] = 0;
      const int granted = InFlight(rnti), waiting = std::max(user.backlog.Bytes() - granted, 0);
      report["backlogs"][user.id] = waiting;
      if (waiting) report["delays"][user.id] = user.backlog.AgeMs(granted, NowMs());
    }
    for (const auto& [rnti, rbgs] : resent) {
      for (int rbg = 0; rbg < m_grid.Count(); ++rbg) {
        if (rbgs >> rbg & 1) report["capacities"][Grid::Name(rbg)] = 0;
      }
    }
    return report;
  }

  Decision Read(const Json& reply) const {
    Decision decision;
    const Json& grants = reply.at("grants");
    for (const auto& [rnti, user] : m_users) {
      if (!grants.contains(user.id)) continue;
      Grant& grant = decision[rnti];
      int worst = 15;
      for (const auto& unit : grants[user.id].items()) {
        const int rbg = Grid::Index(unit.key());
        worst = std::min(worst, user.levels.at(rbg));
        grant.rbgs |= 1u << rbg;
      }
      if (reply.contains("levels")) grant.chosen = reply["levels"].at(user.id);
      grant.bytes = m_grid.BlockBytes(grant.chosen ? grant.chosen : worst, grants[user.id].size());
    }
    return decision;
  }

  Options m_options;
  Grid m_grid;
  Connection m_service;
  std::map<uint16_t, User> m_users;
  std::deque<Decision> m_pending;
  Decision m_current;
  int64_t m_slot = -1;
};

}  // namespace slotwise
