# docker compose up                   Kafka, at 127.0.0.1:9092, and the worker, with its page at 127.0.0.1:6066
# docker compose --profile feed up    the same, fed 100 days of a simulated market
# POSTGRES_PASSWORD=... docker compose --profile database up
#                                     the same, with the results kept in PostgreSQL at 127.0.0.1:5432
name: wem-refunds

services:
  kafka:
    image: apache/kafka:4.1.2
    hostname: kafka
    restart: unless-stopped
    ports:
      # Loopback only: this broker has no TLS or authentication.
      - "127.0.0.1:9092:9092"
    volumes:
      - kafka-data:/var/lib/kafka/data
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      # Containers and the host reach the broker by different names, so each has a listener.
      KAFKA_LISTENERS: INTERNAL://kafka:19092,HOST://kafka:9092,CONTROLLER://127.0.0.1:9093
      KAFKA_ADVERTISED_LISTENERS: INTERNAL://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INTERNAL:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INTERNAL
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@127.0.0.1:9093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      # A topic created by accident would lack the retention and compaction that the worker sets.
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:19092", --list]
      interval: 10s
      timeout: 20s
      retries: 6
      start_period: 30s

  worker:
    build: .
    command: [wem-refunds, worker]
    ports:
      - "127.0.0.1:6066:6066"
    environment:
      WEM_REFUNDS_BROKER: kafka:19092
      # The container's own address, which only this project's network and the loopback port above can reach.
      WEM_REFUNDS_WEB_HOST: worker
      WEM_REFUNDS_WEB_PORT: "6066"
      WEM_REFUNDS_WEB_NO_AUTH: "true"
      # Under the image's working directory, which is its user's own.
      WEM_REFUNDS_STATE_DIR: state
    volumes:
      - worker-state:/home/wem
    depends_on:
      kafka:
        condition: service_healthy
    # The worker exits on an unexpected error, and recovers from the journal when started again.
    restart: unless-stopped
    # Time to commit the batch in hand.
    stop_grace_period: 60s
    init: true

  feed:
    profiles: [feed]
    build: .
    command:
      - sh
      - -c
      - wem-refunds simulate --days 100 --out /tmp/events.jsonl && wem-refunds publish /tmp/events.jsonl
    environment:
      WEM_REFUNDS_BROKER: kafka:19092
    depends_on:
      kafka:
        condition: service_healthy
      worker:
        condition: service_started
    init: true

  postgres:
    profiles: [database]
    image: postgres:15
    hostname: postgres
    # The container's own address, as for the worker.
    command: [postgres, -c, listen_addresses=postgres]
    restart: unless-stopped
    ports:
      - "127.0.0.1:5432:5432"
    volumes:
      - postgres-data:/var/lib/postgresql/data
    environment:
      POSTGRES_USER: wem
      POSTGRES_DB: wem
      # It has no default, and the image refuses to start without one.
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-}
    healthcheck:
      test: [CMD, pg_isready, --host, postgres, --username, wem]
      interval: 5s
      retries: 12

  sink:
    profiles: [database]
    build: .
    command: [wem-refunds, sink]
    environment:
      WEM_REFUNDS_BROKER: kafka:19092
      WEM_REFUNDS_DATABASE: postgresql://wem@postgres:5432/wem
      PGPASSWORD: ${POSTGRES_PASSWORD:-}
    depends_on:
      kafka:
        condition: service_healthy
      postgres:
        condition: service_healthy
    restart: unless-stopped
    init: true

volumes:
  kafka-data:
  postgres-data:
  worker-state:
