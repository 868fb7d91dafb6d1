# NATS with liverank's settings, as a user who is not root.
ARG NATS_IMAGE=nats:2.15-alpine

FROM ${NATS_IMAGE}
COPY nats.conf nats-compose.conf nats-entrypoint.sh /etc/nats/
RUN mkdir -p /data /login && chown 10001:10001 /data /login
USER 10001:10001
ENTRYPOINT ["sh", "/etc/nats/nats-entrypoint.sh"]
