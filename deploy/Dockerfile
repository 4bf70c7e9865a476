# From the repository's root:
#   docker build -f deploy/Dockerfile -t chaperone .
#   docker build -f deploy/Dockerfile -t chaperone-backups --target backups .

FROM rust:1.95-bookworm AS build
# Debian drops a version of a package when it has a newer one, so a pin would soon break the build.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install -y --no-install-recommends cmake \
    && rm -rf /var/lib/apt/lists/*
WORKDIR /src
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/src/target \
    cargo build --release --locked -p chaperone \
    && install -D target/release/chaperone /out/usr/bin/chaperone \
    && install -D -m 644 -t /out/etc/chaperone deploy/config/proxy.yaml deploy/config/policy.yaml \
    && install -D -m 644 LICENSE /out/usr/share/doc/chaperone/LICENSE \
    && mkdir -p /empty/state/data /empty/backups

# It has a shell, which the proxy and the agents do without.
FROM debian:bookworm-slim AS backups
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /out /
COPY --chmod=755 deploy/backups /usr/bin/chaperone-backups
COPY --from=build --chown=65532:65532 /empty/state /var/lib/chaperone
COPY --from=build --chown=65532:65532 /empty/backups /var/backups/chaperone
USER 65532:65532
ENV CHAPERONE_CONFIG=/etc/chaperone/proxy.yaml
VOLUME ["/var/lib/chaperone"]
ENTRYPOINT ["chaperone-backups"]
CMD ["make"]

FROM gcr.io/distroless/cc-debian12:nonroot AS proxy
COPY --from=build /out /
# A new volume takes its owner from this folder, in Docker and on Fargate.
COPY --from=build --chown=65532:65532 /empty/state /var/lib/chaperone
# A number, so that Kubernetes can tell that it is not root.
USER 65532:65532
ENV CHAPERONE_CONFIG=/etc/chaperone/proxy.yaml
VOLUME ["/var/lib/chaperone"]
EXPOSE 8002 8080
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s CMD ["chaperone", "health"]
ENTRYPOINT ["chaperone"]
CMD ["run"]
