// Reads the description of a run as JSON, simulates it, and writes each user's packet log as JSON.

#include <ns3/rng-seed-manager.h>

#include <deque>
#include <iostream>

#include "../bridge/scheduler.h"
#include "cell.h"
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
  std::deque<Stream> streams;
  for (size_t i = 0; i < users.size(); ++i) streams.emplace_back(cell, i, users[i]);

  RunUntil(run.at("connected_ms"));
  std::vector<slotwise::Flow> flows;
  for (size_t i = 0; i < users.size(); ++i) {
    const Json& user = users[i];
    flows.push_back(
        {cell.Rnti(i), user.at("id"), user.at("packet_bytes"), user.at("gbr"), user.at("budget_ms")});
  }
  if (const auto bridge = DynamicCast<slotwise::Scheduler>(cell.Scheduler()))
    bridge->Start(run.at("blocks"), flows);
  RunUntil(run.at("stop_ms"));

  Json logs = Json::array();
  for (const Stream& stream : streams) logs.push_back(stream.Log());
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
