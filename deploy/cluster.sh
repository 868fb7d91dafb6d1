#!/usr/bin/env bash
# The cluster of docker-compose.yml as plain processes on loopback, until Ctrl-C.
#
#   deploy/cluster.sh [FOLDER [FLAG...]]
#
# Data and logs go to FOLDER (default liverank-data/cluster), and each FLAG to the pagerank-stores.
# It needs liverank and nats-server on the path, or named in LIVERANK and NATS_SERVER.
# For follows that fade, set LIVERANK_HALF_LIFE, which every role reads.
# Each store has LIVERANK_SHARDS shards (default 2); for another number, use another folder.
# The query service listens on LIVERANK_PORT (default 50051). The others use the ports from
# LIVERANK_INNER_PORTS (default 24220) up: six for NATS, and one for each shard.
set -euo pipefail

folder=${1:-liverank-data/cluster}
liverank=${LIVERANK:-liverank}
nats_server=${NATS_SERVER:-nats-server}
port=${LIVERANK_PORT:-50051}
inner=${LIVERANK_INNER_PORTS:-24220}
shards=${LIVERANK_SHARDS:-2}
for program in "$liverank" "$nats_server"; do
  command -v "$program" >/dev/null || { echo "error: $program is not on the path" >&2; exit 1; }
done
mkdir -p "$folder"

pids=()
trap 'kill "${pids[@]}" 2>/dev/null; wait' EXIT
trap 'exit 0' INT TERM
start() {
  "${@:2}" >>"$folder/$1.log" 2>&1 &
  pids+=($!)
}
at() { echo "127.0.0.1:$((inner + $1))"; }

nats=(--nats "nats://$(at 0),nats://$(at 1),nats://$(at 2)" --log-replicas 3)
social=() pagerank=()
for ((i = 0; i < shards; i++)); do
  social+=(--social-store "$(at $((6 + i)))")
  pagerank+=(--pagerank-store "$(at $((6 + shards + i)))")
done
for i in 0 1 2; do
  start "nats-$i" "$nats_server" --config "$(dirname "$0")/nats.conf" --name "nats-$i" \
    --store_dir "$folder/nats-$i" --addr 127.0.0.1 --port $((inner + i)) \
    --cluster_name liverank --cluster "nats://$(at $((3 + i)))" \
    --routes "nats://$(at 3),nats://$(at 4),nats://$(at 5)"
done
for ((i = 0; i < shards; i++)); do
  start "social-$i" "$liverank" social-store --shard "$i/$shards" "${nats[@]}" \
    --data-dir "$folder/social-$i" --listen "$(at $((6 + i)))"
  start "pagerank-$i" "$liverank" pagerank-store --shard "$i/$shards" "${social[@]}" \
    --listen "$(at $((6 + shards + i)))" "${@:2}"
done
start query "$liverank" query "${nats[@]}" "${social[@]}" "${pagerank[@]}" --listen "127.0.0.1:$port"

echo "Starting on 127.0.0.1:$port, with logs in $folder. Try: liverank health --wait 1m"
while kill -0 "${pids[0]}" 2>/dev/null; do
  for pid in "${pids[@]}"; do kill -0 "$pid" 2>/dev/null || break 2; done
  sleep 0.5
done
echo "error: a process has ended; see the logs in $folder" >&2
exit 1
