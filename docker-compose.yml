# To scale: SLOTWISE_PORTS=8000-8002 docker compose up --scale api=3 --scale worker=2
x-slotwise: &slotwise
  build: .
  init: true
  restart: unless-stopped
  depends_on:
    redis:
      condition: service_healthy

services:
  api:
    <<: *slotwise
    command: ["serve", "--no-worker"]
    environment:
      SLOTWISE_REDIS_URL: redis://redis:6379/0
      SLOTWISE_API_KEY: ${SLOTWISE_API_KEY:-}
      # The port is published on loopback alone. Set the key before you widen it.
      SLOTWISE_ALLOW_NO_KEY: "true"
    ports:
      - "127.0.0.1:${SLOTWISE_PORTS:-8000}:8000"

  worker:
    <<: *slotwise
    command: ["worker"]
    environment:
      SLOTWISE_REDIS_URL: redis://redis:6379/0
    healthcheck:
      disable: true

  redis:
    image: redis:7.4.6-bookworm
    command: ["redis-server", "--appendonly", "yes", "--appendfsync", "always", "--save", "",
              "--maxmemory", "${SLOTWISE_STORE_MEMORY:-2048}mb", "--maxmemory-policy", "noeviction"]
    restart: unless-stopped
    volumes:
      - redis-data:/data
    healthcheck:
      test: ["CMD", "redis-cli", "ping"]
      interval: 5s

volumes:
  redis-data:
