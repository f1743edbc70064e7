// JSON requests to the service, over one kept-alive connection.
#pragma once

#include <curl/curl.h>

#include <cstdlib>
#include <memory>
#include <nlohmann/json.hpp>
#include <stdexcept>
#include <string>

namespace slotwise {

using Json = nlohmann::ordered_json;  // The order of a cell's resources has a meaning.

class Connection {
 public:
  explicit Connection(const std::string& url) : m_url(url.substr(0, url.find_last_not_of('/') + 1)) {
    Set(CURLOPT_HTTPHEADER, m_headers.get());
    Set(CURLOPT_TCP_NODELAY, 1L);
    Set(CURLOPT_NOSIGNAL, 1L);
    Set(CURLOPT_TIMEOUT, 120L);
    Set(CURLOPT_PROXY, "");
    Set(CURLOPT_WRITEFUNCTION, &Append);
    if (const char* key = std::getenv("SLOTWISE_API_KEY"); key && *key) {
      Set(CURLOPT_HTTPAUTH, CURLAUTH_BEARER);
      Set(CURLOPT_XOAUTH2_BEARER, key);
    }
  }

  // Throws with the service's own message unless the request succeeds.
  Json Send(const std::string& method, const std::string& path, const Json& body) {
    const std::string url = m_url + path, request = body.dump();
    std::string reply;
    Set(CURLOPT_URL, url.c_str());
    Set(CURLOPT_CUSTOMREQUEST, method.c_str());
    Set(CURLOPT_POSTFIELDS, request.c_str());
    Set(CURLOPT_WRITEDATA, &reply);
    if (const CURLcode error = curl_easy_perform(m_curl.get())) {
      throw std::runtime_error(method + " " + url + ": " + curl_easy_strerror(error));
    }
    long status = 0;
    curl_easy_getinfo(m_curl.get(), CURLINFO_RESPONSE_CODE, &status);
    Json answer = Json::parse(reply, nullptr, false);
    if (status / 100 != 2 || !answer.is_object()) {
      const std::string detail = answer.is_object() ? answer.value("detail", reply) : reply;
      throw std::runtime_error(method + " " + url + ": " + std::to_string(status) + " " + detail);
    }
    return answer;
  }

 private:
  template <class Value>
  void Set(CURLoption option, Value value) {
    curl_easy_setopt(m_curl.get(), option, value);
  }

  static size_t Append(char* data, size_t size, size_t count, void* reply) {
    static_cast<std::string*>(reply)->append(data, size * count);
    return size * count;
  }

  std::string m_url;
  std::unique_ptr<curl_slist, decltype(&curl_slist_free_all)> m_headers{
      curl_slist_append(nullptr, "Content-Type: application/json"), curl_slist_free_all};
  std::unique_ptr<CURL, decltype(&curl_easy_cleanup)> m_curl{curl_easy_init(), curl_easy_cleanup};
};

}  // namespace slotwise
