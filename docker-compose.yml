# Needs GLUCAST_ADMIN_TOKEN and REDIS_PASSWORD; see docs/operations.md.
services:
  glucast:
    build: .
    image: glucast:local
    environment:
      GLUCAST_ADMIN_TOKEN: "${GLUCAST_ADMIN_TOKEN:?make one with openssl rand -hex 24}"
      GLUCAST_REDIS_URL: "redis://:${REDIS_PASSWORD:?make one with openssl rand -hex 24}@redis:6379"
      GLUCAST_WORKERS: "${GLUCAST_WORKERS:-1}"
      GLUCAST_WEBHOOK_ALLOWED_NETWORKS: "${GLUCAST_WEBHOOK_ALLOWED_NETWORKS:-}"
    # Loopback only: tokens must cross a network inside TLS. See deploy/nginx.
    ports: ["127.0.0.1:8000:8000"]
    depends_on:
      redis:
        condition: service_healthy
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 35s
    restart: unless-stopped

  redis:
    image: redis:7.2-bookworm
    command:
      - redis-server
      - --requirepass
      - "${REDIS_PASSWORD:?make one with openssl rand -hex 24}"
      - --appendonly
      - "yes"
      - --appendfsync
      - always
      - --maxmemory
      - "${REDIS_MAXMEMORY:-1gb}"
      - --maxmemory-policy
      - noeviction
    environment:
      REDISCLI_AUTH: "${REDIS_PASSWORD:?make one with openssl rand -hex 24}"
    volumes: ["redis-data:/data"]
    healthcheck:
      test: ["CMD-SHELL", "redis-cli ping | grep -q PONG"]
      interval: 5s
      timeout: 3s
      retries: 60
    restart: unless-stopped

volumes:
  redis-data:
