# PostgreSQL, Redis and workers of their own. In this folder:
#   echo "POSTGRES_PASSWORD=$(openssl rand -hex 24)" >> .env
#   echo COMPOSE_FILE=compose.postgres.yaml >> .env
#   docker compose up -d
# In .env, put a value that holds $ in single quotes, or Compose changes it: NAME='pa$word'
name: wa-gateway

x-gateway: &gateway
  image: whatsapp-gateway
  env_file: .env
  environment:
    GATEWAY_DATABASE_URL: postgresql://gateway:${POSTGRES_PASSWORD:?put it into .env}@postgres/gateway
    GATEWAY_REDIS_URL: redis://redis:6379/0
    GATEWAY_DOMAIN: ${GATEWAY_DOMAIN:-}
    PUBLIC_API_URL: ${PUBLIC_API_URL:-}
    # Bots on the default network, and on the host. PostgreSQL and Redis are on neither.
    GATEWAY_PRIVATE_TARGETS: ${GATEWAY_PRIVATE_TARGETS-172.30.87.0/24,host.docker.internal}
    # What comes through the published port comes from the first. The second is Caddy.
    GATEWAY_TRUSTED_PROXIES: ${GATEWAY_TRUSTED_PROXIES:-172.30.87.1,172.30.87.254}
    # To warn of a value that Compose has changed.
    GATEWAY_COMPOSE_ENV_FILE: /compose/.env
  networks:
    - default
    - storage
  extra_hosts:
    - host.docker.internal:host-gateway
  # The key, the media and the linked accounts' credentials, which all processes share.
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

services:
  gateway:
    <<: *gateway
    build:
      context: ..
      dockerfile: docker/Dockerfile
    ports:
      - 127.0.0.1:8000:8000
    depends_on:
      postgres:
        condition: service_healthy
      redis:
        condition: service_healthy

  # Beside the one worker that `gateway` runs, without which it would never count as healthy.
  worker:
    <<: *gateway
    pull_policy: never
    command: worker
    deploy:
      replicas: 2
    healthcheck:
      disable: true
    depends_on:
      gateway:
        condition: service_healthy

  postgres:
    image: postgres:16
    environment:
      POSTGRES_USER: gateway
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?put it into .env}
    networks:
      - storage
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, gateway]
      interval: 5s
      start_period: 60s
    restart: unless-stopped

  # Nothing in it needs to survive a restart.
  redis:
    image: redis:7-alpine
    command: [redis-server, --save, ""]
    networks:
      - storage
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 5s
    restart: unless-stopped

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
  storage:
    internal: true

volumes:
  data:
  backups:
  caddy:
  postgres:
