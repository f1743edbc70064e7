// Reads the description of a run as JSON, simulates it, and writes each user's packet log as JSON.

#include <ns3/rng-seed-manager.h>

#include <deque>
#include <iostream>
#include <variant>

#include "../bridge/scheduler.h"
#include "cell.h"
#include "download.h"
#include "stream.h"

namespace scenario {

void RunUntil(int ms) {
  Simulator::Stop(MilliSeconds(ms) - Simulator::Now());
  Simulator::Run();
}

Json Simulate(const Json& run) {
  RngSeedManager::SetRun(run.at("seed"));
  const Json& users = run.at("users");
  const Cell cell(run);
  std::deque<std::variant<Stream, Download>> traffic;
  for (size_t i = 0; i < users.size(); ++i) {
    if (users[i].at("tcp")) {
      traffic.emplace_back(std::in_place_type<Download>, cell, i, users[i]);
    } else {
      traffic.emplace_back(std::in_place_type<Stream>, cell, i, users[i]);
    }
  }

  RunUntil(run.at("connected_ms"));
  std::vector<slotwise::Flow> flows;
  for (size_t i = 0; i < users.size(); ++i) {
    const Json& user = users[i];
    if (user.at("next_door")) continue;
    flows.push_back(
        {cell.Rnti(i), user.at("id"), user.at("packet_bytes"), user.at("gbr"), user.at("budget_ms")});
  }
  if (const auto bridge = DynamicCast<slotwise::Scheduler>(cell.Scheduler()))
    bridge->Start(run.at("blocks"), flows);
  RunUntil(run.at("stop_ms"));

  Json logs = Json::array();
  for (const auto& each : traffic)
    logs.push_back(std::visit([](const auto& own) { return own.Log(); }, each));
  Simulator::Destroy();
  return logs;
}

}  // namespace scenario

int main() {
  try {
    std::cout << scenario::Simulate(scenario::Json::parse(std::cin)) << std::endl;
  } catch (const std::exception& error) {
    std::cerr << error.what() << std::endl;
    std::_Exit(1);  // ns-3 cannot be torn down from the middle of an event.
  }
}
