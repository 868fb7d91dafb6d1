#!/bin/sh
# Starts one of the three NATS servers of docker-compose.yml. The first to start makes the token
# that they and their clients share, in the volume /login.
set -eu
if [ ! -e /login/token ]; then
  draft=$(mktemp /login/draft.XXXXXX)
  # NATS would read a value that starts with a digit as a number.
  echo "t$(od -An -N24 -tx1 /dev/urandom | tr -d ' \n')" >"$draft"
  ln "$draft" /login/token 2>/dev/null || test -e /login/token
  rm "$draft"
fi
# The configuration takes these from the environment, since others can see a command line.
TOKEN=$(cat /login/token)
route() { echo "\"nats://route:$TOKEN@nats-$1:6222\""; }
ROUTE_0=$(route 0) ROUTE_1=$(route 1) ROUTE_2=$(route 2)
export TOKEN ROUTE_0 ROUTE_1 ROUTE_2
exec nats-server --config /etc/nats/nats-compose.conf --store_dir /data "$@"
