// Each user's fading, from the trace for its speed. ns-3's own model has one trace for all.
#pragma once

#include <ns3/spectrum-signal-parameters.h>
#include <ns3/string.h>
#include <ns3/trace-fading-loss-model.h>
#include <ns3/uinteger.h>

#include <map>
#include <nlohmann/json.hpp>

namespace scenario {

using namespace ns3;
using Json = nlohmann::ordered_json;

class Fading : public SpectrumPropagationLossModel {
 public:
  // Each link reads the trace from an offset of its own. A window as long as the run keeps it from jumping.
  void Add(Ptr<const MobilityModel> user, const std::string& trace, const Json& run) {
    if (!m_traces.count(trace)) {
      const auto model = CreateObjectWithAttributes<TraceFadingLossModel>(
          "TraceFilename", StringValue(trace), "TraceLength",
          TimeValue(MilliSeconds(run.at("trace_ms").get<int>())), "SamplesNum",
          UintegerValue(run.at("trace_ms")), "RbNum", UintegerValue(run.at("blocks")), "WindowSize",
          TimeValue(MilliSeconds(run.at("stop_ms").get<int>() + 1)));
      model->Initialize();
      m_nextStream += model->AssignStreams(m_nextStream);
      m_traces[trace] = model;
    }
    m_users[user] = m_traces[trace];
  }

  // The first random stream that is left for others. Fixed ones give every scheduler the same fading.
  int64_t NextStream() const { return m_nextStream; }

 private:
  Ptr<SpectrumValue> DoCalcRxPowerSpectralDensity(Ptr<const SpectrumSignalParameters> signal,
                                                  Ptr<const MobilityModel> station,
                                                  Ptr<const MobilityModel> user) const override {
    return m_users.at(user)->CalcRxPowerSpectralDensity(signal, station, user);
  }

  std::map<std::string, Ptr<TraceFadingLossModel>> m_traces;
  std::map<Ptr<const MobilityModel>, Ptr<TraceFadingLossModel>> m_users;
  int64_t m_nextStream = 1;
};

}  // namespace scenario
