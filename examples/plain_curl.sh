#!/bin/sh
# A controller in curl: make a cell, register two users, and report three slots.
#
# sh examples/plain_curl.sh [URL]
set -eu
url=${1:-http://127.0.0.1:8000}
export no_proxy="127.0.0.1,localhost,::1,${no_proxy:-${NO_PROXY:-}}" # or curl would send the key to any proxy

call() { # METHOD PATH [BODY]
  curl --silent --show-error --fail-with-body --header "Authorization: Bearer ${SLOTWISE_API_KEY:-}" \
    --header 'Content-Type: application/json' --request "$1" "$url$2" --data "${3:-}"
  echo
}

call PUT /cells/example-curl '{"capacity": 1}'
call POST '/arms?cell=example-curl&wait=true' \
  '{"ids": ["ue-1", "ue-2"], "model": {"kind": "throughput", "rates": "cqi"}, "min_share": 0.1}'

# A slot's number makes it safe to send again: a repeat gets the first answer.
call POST '/slots?cell=example-curl' '{"slot": 0, "states": {"ue-1": 7, "ue-2": 12}}'
call POST '/slots?cell=example-curl' '{"slot": 1, "states": {"ue-1": 14, "ue-2": 6}}'
call POST '/slots?cell=example-curl' '{"slot": 2, "states": {"ue-2": 3}}' # ue-1 is away
