# Caddy, for both compose files. It runs once .env has a line such as GATEWAY_DOMAIN=wa.example.com
services:
  caddy:
    image: caddy:2
    deploy:
      replicas: "0${GATEWAY_DOMAIN:+1}"
    environment:
      GATEWAY_DOMAIN: ${GATEWAY_DOMAIN:-}
    ports:
      - 80:80
      - 443:443
    networks:
      default:
        # The gateway trusts this address as its proxy.
        ipv4_address: 172.30.87.254
    volumes:
      - ./Caddyfile:/etc/caddy/Caddyfile:ro
      - caddy:/data
    restart: unless-stopped
    logging:
      driver: local
