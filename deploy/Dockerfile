# The image of every liverank role. Build it from the project's root.
ARG BUILD_IMAGE=rust:1.95-bookworm
ARG RUNTIME_IMAGE=debian:bookworm-slim

FROM ${BUILD_IMAGE} AS build
WORKDIR /source
COPY Cargo.toml Cargo.lock ./
COPY proto proto
COPY crates crates
RUN cargo install --locked --path crates/cli --root /out && mkdir /out/data
# For TLS to a server whose certificate is from a public authority. The slim image has none.
RUN mkdir /out/certs && { cp /etc/ssl/certs/ca-certificates.crt /out/certs || echo "warning: no CA certificates"; }

FROM ${RUNTIME_IMAGE}
COPY --from=build /out/bin/liverank /usr/local/bin/liverank
COPY --from=build /out/certs /etc/ssl/certs
# A new volume takes its owner from this folder.
COPY --from=build --chown=10001:10001 /out/data /data
USER 10001:10001
ENV LIVERANK_LISTEN=0.0.0.0:50051 LIVERANK_DATA_DIR=/data
EXPOSE 50051
ENTRYPOINT ["liverank"]
CMD ["serve"]
