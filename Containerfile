# One image for nal-agent, nal-controller, nal-router and nalctl. See docs/containers.md.
# Both bases must be the same release of Debian or Ubuntu. Packages are downloaded only if a base
# lacks them, so prepared bases allow a build with no network.
ARG BASE=docker.io/library/debian:13-slim
ARG BUILD_BASE=$BASE

FROM $BUILD_BASE AS build
WORKDIR /src
COPY tools/install-packages tools/packages.txt tools/
RUN tools/install-packages build deb
COPY . .
RUN programs="build/bin/nal-agent build/bin/nal-controller build/bin/nal-router build/bin/nalctl" \
    && make -j"$(nproc)" $programs \
    && install -D -s -t /out/bin $programs \
    && mkdir debian && touch debian/control \
    && dpkg-shlibdeps -O /out/bin/* >/out/depends \
    && sed -i 's/^shlibs:Depends=/iproute2, /' /out/depends

FROM $BASE
COPY --from=build /out/depends /usr/share/doc/nal/depends
RUN satisfy() { apt-get -y --no-install-recommends satisfy "$@" "$(cat /usr/share/doc/nal/depends)"; } \
    && { satisfy --no-download || { apt-get update && satisfy; }; } \
    && apt-get clean && rm -rf /var/lib/apt/lists/* \
    && groupadd --gid 11211 nal \
    && useradd --uid 11211 --gid nal --home-dir /var/lib/nal --shell /usr/sbin/nologin nal \
    && install -d -o nal -g nal /var/lib/nal
COPY --from=build /out/bin/ /usr/bin/
COPY LICENSE /usr/share/doc/nal/copyright
USER 11211:11211
CMD ["nalctl", "--help"]
