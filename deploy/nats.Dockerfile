# NATS with liverank's settings, as a user who is not root.
ARG NATS_IMAGE=nats:2.15-alpine

FROM ${NATS_IMAGE}
COPY nats.conf /etc/nats/liverank.conf
RUN mkdir -p /data && chown 10001:10001 /data
USER 10001:10001
ENTRYPOINT ["nats-server", "--config", "/etc/nats/liverank.conf", "--store_dir", "/data", \
  "--http_port", "8222", "--cluster_name", "liverank", "--cluster", "nats://0.0.0.0:6222"]
