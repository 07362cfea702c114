# docs/deployment.md explains the first start. The passwords and any RINGSTAT_* settings go in .env.
name: ringstat

x-ringstat: &ringstat
  build: .
  init: true
  env_file:
    - path: .env
      required: false
  environment:
    RINGSTAT_DATABASE_URL: postgresql://ringstat:${POSTGRES_PASSWORD:?Set it in .env}@database:5432/ringstat
    RINGSTAT_BROKER_URL: redis://:${REDIS_PASSWORD:?Set it in .env}@broker:6379/0
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-running: &running
  restart: unless-stopped
  stop_grace_period: 20s
  depends_on:
    migrate:
      condition: service_completed_successfully
    broker:
      condition: service_started

services:
  api:
    <<: [*ringstat, *running]
    command: [ringstat, api, --host, 0.0.0.0, --port, "8000"]
    ports:
      - ${API_ADDRESS:-127.0.0.1:8000}:8000

  worker:
    <<: [*ringstat, *running]
    command: [ringstat, worker, --workers, "${RINGSTAT_WORKERS:-2}"]
    # The image's check is for the API. A worker that dies takes its container with it.
    healthcheck:
      disable: true

  migrate:
    <<: *ringstat
    command: [ringstat, migrate]
    healthcheck:
      disable: true
    depends_on:
      database:
        condition: service_healthy

  database:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_DB: ringstat
      POSTGRES_USER: ringstat
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Set it in .env}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, ringstat]
      interval: 2s
      retries: 30

  # It holds nothing that must survive, so it has no volume.
  broker:
    image: redis:7
    restart: unless-stopped
    command: [redis-server, --save, "", --appendonly, "no", --requirepass, "${REDIS_PASSWORD:?Set it in .env}"]

volumes:
  database:
