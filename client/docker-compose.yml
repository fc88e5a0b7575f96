# `fnet recv --keep` in a container. User 10001 must be able to read the key and write the folder.
services:
  fnet-recv:
    image: fountainnet
    build:
      context: ..
      args:
        BASE: ${BASE:-python:3.11-slim}
    command: recv --keep --key-file /run/secrets/key
    env_file: recv.env
    volumes:
      - ${INCOMING:-/srv/fnet/incoming}:/srv/fnet/incoming
      - ${KEY:-/etc/fnet/key}:/run/secrets/key:ro
      - state:/var/lib/fnet
    # Multicast does not cross Docker's port mapping.
    network_mode: host
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    restart: unless-stopped

volumes:
  state:
