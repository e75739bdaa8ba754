# One box, with SQLite. In this folder: docker compose up -d
# Settings go into a file named .env beside this one.
# In .env, put a value that holds $ in single quotes, or Compose changes it: NAME='pa$word'
name: wa-gateway

services:
  gateway:
    image: whatsapp-gateway
    build:
      context: ..
      dockerfile: docker/Dockerfile
    env_file:
      - path: .env
        required: false
    environment:
      GATEWAY_DOMAIN: ${GATEWAY_DOMAIN:-}
      PUBLIC_API_URL: ${PUBLIC_API_URL:-}
      # Bots on the network below, and on the host.
      GATEWAY_PRIVATE_TARGETS: ${GATEWAY_PRIVATE_TARGETS-172.30.87.0/24,host.docker.internal}
      # What comes through the published port comes from the first. The second is Caddy.
      GATEWAY_TRUSTED_PROXIES: ${GATEWAY_TRUSTED_PROXIES:-172.30.87.1,172.30.87.254}
      # To warn of a value that Compose has changed.
      GATEWAY_COMPOSE_ENV_FILE: /compose/.env
    ports:
      - 127.0.0.1:8000:8000
    extra_hosts:
      - host.docker.internal:host-gateway
    volumes:
      - data:/data
      # For GATEWAY_BACKUP_TO=/backups. It outlives the data volume, but not the machine.
      - backups:/backups
      - .:/compose:ro
    restart: unless-stopped
    init: true
    stop_grace_period: 45s
    read_only: true
    tmpfs:
      - /tmp
    cap_drop:
      - ALL
    security_opt:
      - no-new-privileges:true
    logging:
      driver: local

  caddy:
    extends:
      file: compose.https.yaml
      service: caddy

networks:
  default:
    name: wa-gateway
    ipam:
      config:
        - subnet: 172.30.87.0/24

volumes:
  data:
  backups:
  caddy:
