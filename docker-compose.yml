# Three NATS servers, two shards of each store, and a query service on 127.0.0.1:50051.
# docs/cluster.md explains it.

x-nats: &nats
  build:
    context: deploy
    dockerfile: nats.Dockerfile
    args:
      NATS_IMAGE: ${LIVERANK_NATS_IMAGE:-nats:2.15-alpine}
  restart: unless-stopped
  healthcheck:
    test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:8222/healthz"]
    interval: 5s
    start_period: 30s

x-liverank: &liverank
  build:
    context: .
    dockerfile: deploy/Dockerfile
    args:
      BUILD_IMAGE: ${LIVERANK_BUILD_IMAGE:-rust:1.95-bookworm}
      RUNTIME_IMAGE: ${LIVERANK_RUNTIME_IMAGE:-debian:bookworm-slim}
  restart: unless-stopped
  # NATS makes the token as it starts. A role that does not find it yet ends, and is restarted.
  depends_on: [nats-0]
  # Each role reads those that it has a flag for.
  environment:
    LIVERANK_NATS: nats://nats-0:4222,nats://nats-1:4222,nats://nats-2:4222
    LIVERANK_NATS_TOKEN_FILE: /login/token
    LIVERANK_LOG_REPLICAS: "3"
    LIVERANK_SOCIAL_STORE: social-0:50051;social-1:50051
    LIVERANK_PAGERANK_STORE: pagerank-0:50051;pagerank-1:50051
    LIVERANK_METRICS_LISTEN: 0.0.0.0:9464
    # Passed on if they are set where you start the cluster.
    LIVERANK_WRITE_TOKEN:
    LIVERANK_NATS_MAX_BYTES:
    LIVERANK_HALF_LIFE:
    LIVERANK_NEVER_SHOW:
  healthcheck:
    test: [CMD, liverank, health]
    interval: 5s
    start_period: 5m

services:
  nats-0:
    <<: *nats
    command: --name nats-0
    volumes: ["nats-0:/data", "nats-login:/login"]
  nats-1:
    <<: *nats
    command: --name nats-1
    volumes: ["nats-1:/data", "nats-login:/login"]
  nats-2:
    <<: *nats
    command: --name nats-2
    volumes: ["nats-2:/data", "nats-login:/login"]

  social-0:
    <<: *liverank
    command: social-store --shard 0/2
    volumes: ["social-0:/data", "nats-login:/login:ro"]
  social-1:
    <<: *liverank
    command: social-store --shard 1/2
    volumes: ["social-1:/data", "nats-login:/login:ro"]

  pagerank-0:
    <<: *liverank
    command: pagerank-store --shard 0/2
  pagerank-1:
    <<: *liverank
    command: pagerank-store --shard 1/2

  query:
    <<: *liverank
    command: query
    volumes: ["nats-login:/login:ro"]
    ports: ["127.0.0.1:${LIVERANK_PORT:-50051}:50051"]

volumes:
  nats-0:
  nats-1:
  nats-2:
  nats-login:
  social-0:
  social-1:
