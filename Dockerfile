# An image with nothing in it but the static binary. Make that first:
#
#   scripts/dist dist && docker build -t rdbtool .

# `restore` needs the authorities for TLS, and compressed inputs need a folder to be unpacked in.
FROM debian:bookworm-slim AS files
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates \
    && install -D -m 644 /etc/ssl/certs/ca-certificates.crt /image/etc/ssl/certs/ca-certificates.crt \
    && install -d -m 1777 /image/tmp /image/var/tmp

FROM scratch
COPY --from=files /image/ /
COPY dist/rdbtool /usr/local/bin/rdbtool
ENV PATH=/usr/local/bin
WORKDIR /data
ENTRYPOINT ["rdbtool"]
