# The distributed platform. It has no default secret: see docs/operations.md.
name: fleetbid

x-fleetbid: &fleetbid
  build: {context: ., dockerfile: infra/Dockerfile}
  environment:
    FLEETBID_DATABASE_URL: postgresql://fleetbid:${POSTGRES_PASSWORD:?set it in .env}@postgres/fleetbid
    FLEETBID_REDIS_URL: redis://:${REDIS_PASSWORD:?set it in .env}@redis/0
    FLEETBID_KAFKA_SERVERS: kafka:9092
  # Further FLEETBID_ settings, such as feeds and the webhook.
  env_file: [.env]
  # The venues file, the rule file and strategies; and the folders of venues that exchange documents.
  volumes: ["./config:/etc/fleetbid:ro", "./documents:/srv/fleetbid"]
  restart: unless-stopped
  stop_grace_period: 60s
  init: true
  cap_drop: [ALL]
  depends_on:
    migrate: {condition: service_completed_successfully}
    redis: {condition: service_healthy}

services:
  postgres:
    image: postgres:15
    user: postgres
    command: [postgres, -c, max_connections=300]
    environment:
      POSTGRES_USER: fleetbid
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck: {test: [CMD, pg_isready, --host, 127.0.0.1, --username, fleetbid], interval: 5s, retries: 12}
    restart: unless-stopped

  # Redis keeps nothing on disk: every task can be made again from the database.
  redis:
    image: redis:7
    user: redis
    command: [redis-server, --save, "", --requirepass, "${REDIS_PASSWORD:?set it in .env}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?set it in .env}
    healthcheck: {test: [CMD-SHELL, redis-cli ping | grep PONG], interval: 5s, retries: 12}
    restart: unless-stopped

  kafka:
    image: apache/kafka:4.1.0
    user: appuser
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: PLAINTEXT://:9092,CONTROLLER://127.0.0.1:9093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@127.0.0.1:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "kafka:9092"]
      interval: 15s
      timeout: 15s
      retries: 8
    restart: unless-stopped

  migrate:
    <<: *fleetbid
    command: [migrate]
    restart: "no"
    healthcheck: {disable: true}
    depends_on:
      postgres: {condition: service_healthy}
      kafka: {condition: service_healthy}

  # These have the image's health check and user.
  gateway:
    <<: *fleetbid
    command: run gateway --host 0.0.0.0 --port 8000
    ports: ["127.0.0.1:8000:8000"]
  scheduler:
    <<: *fleetbid
    command: run scheduler --host 0.0.0.0 --port 8000
  market-data:
    <<: *fleetbid
    command: run market-data --host 0.0.0.0 --port 8000
  forecasting:
    <<: *fleetbid
    command: run forecasting --host 0.0.0.0 --port 8000
  aggregator:
    <<: *fleetbid
    command: run aggregator --host 0.0.0.0 --port 8000
  bidding:
    <<: *fleetbid
    command: run bidding --host 0.0.0.0 --port 8000
  execution:
    <<: *fleetbid
    command: run execution --host 0.0.0.0 --port 8000
  dispatch:
    <<: *fleetbid
    command: run dispatch --host 0.0.0.0 --port 8000
  settlement:
    <<: *fleetbid
    command: run settlement --host 0.0.0.0 --port 8000
  beat:
    <<: *fleetbid
    command: run beat --host 0.0.0.0 --port 8000
  worker:
    <<: *fleetbid
    command: run worker --host 0.0.0.0 --port 8000
  jobs:
    <<: *fleetbid
    command: run jobs --host 0.0.0.0 --port 8000

volumes:
  postgres:
  kafka:
