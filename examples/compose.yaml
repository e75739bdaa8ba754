# The echo bot beside the gateway's containers. In the gateway's docker folder:
#   secret=$(docker compose exec -T gateway wa-gateway webhooks new http://bot:3000/hook --event message.received)
#   token=$(docker compose exec -T gateway wa-gateway tokens new echo --scope messages:send)
#   WEBHOOK_SECRET=$secret GATEWAY_TOKEN=$token docker compose -f ../examples/compose.yaml up -d
name: echo-bot

services:
  bot:
    image: python:3.11-slim-bookworm
    command: [python, /bot/echo_bot.py]
    user: nobody
    init: true
    environment:
      HOST: 0.0.0.0
      GATEWAY_URL: http://gateway:8000
      GATEWAY_TOKEN: ${GATEWAY_TOKEN:-}
      WEBHOOK_SECRET: ${WEBHOOK_SECRET:-}
    volumes:
      - ./echo_bot.py:/bot/echo_bot.py:ro
    # Without `default`, a bot could not reach the other services of its own file.
    networks: [default, wa-gateway]
    restart: unless-stopped

networks:
  wa-gateway:
    external: true
