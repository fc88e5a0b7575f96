# `fnet serve` in a container. The key and the files must be readable by user 10001.
services:
  fnet-serve:
    image: fountainnet
    build:
      context: ..
      args:
        BASE: ${BASE:-python:3.11-slim}
    command: serve --key-file /run/secrets/key
    env_file: serve.env
    volumes:
      - ${OFFERED:-/srv/fnet/offered}:/srv/fnet/offered:ro
      - ${KEY:-/etc/fnet/key}:/run/secrets/key:ro
    # The host's network keeps clients' addresses, and metrics on the host's own loopback.
    network_mode: host
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    restart: unless-stopped
