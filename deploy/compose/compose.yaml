# Chaperone with Redis and PostgreSQL, and two agents whose only neighbour is the proxy.
# It needs Docker Engine 28 or later, and the .env that deploy/secrets prints. See docs/deploy.md.
name: chaperone

x-confined: &confined
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  pids_limit: 256
  restart: unless-stopped
  logging: {driver: local}            # it rotates, which the default does not

x-image: &image
  build: {context: ../.., dockerfile: deploy/Dockerfile, target: proxy}
  user: "65532:65532"

x-agent: &agent
  <<: [*confined, *image]
  security_opt: ["no-new-privileges:true", "seccomp=agent-seccomp.json"]
  # In place of the image's volume, which would be a disk to write to.
  tmpfs: ["/var/lib/chaperone:ro,size=4k"]
  cpus: 0.5
  mem_limit: 256m
  memswap_limit: 256m
  pids_limit: 128
  healthcheck: {disable: true}        # the image's asks for a proxy
  depends_on:
    proxy: {condition: service_healthy}

x-redis: &redis
  REDIS_URL: redis://redis:6379
  REDIS_PASSWORD: ${REDIS_PASSWORD:?run deploy/secrets}

# `internal` alone would leave the host's own ports within reach, at the bridge's address.
x-closed: &closed
  internal: true
  enable_ipv6: false
  driver_opts:
    com.docker.network.bridge.gateway_mode_ipv4: isolated

services:
  proxy:
    <<: [*confined, *image]
    command: [run]
    environment:
      <<: *redis
      ADMIN_LISTEN: 172.30.80.2:8080  # on `outside` alone, where no agent is
      CHAPERONE_ADMIN_TOKEN: ${CHAPERONE_ADMIN_TOKEN:?run deploy/secrets}
      CHAPERONE_VAULT_KEY: ${CHAPERONE_VAULT_KEY:?run deploy/secrets}
      POSTGRES_URL: postgres://chaperone@postgres:5432/audit?sslmode=disable
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?run deploy/secrets}
      SHOP_URL: ${SHOP_URL:?set it in .env}
      SHOP_KEY: ${SHOP_KEY:?set it in .env}
      OPENAI_URL: ${OPENAI_URL:-}
      OPENAI_API_KEY: ${OPENAI_API_KEY:?set it in .env}
      WEBSITE_KEY: ${WEBSITE_KEY:?run deploy/secrets}
      STOREFRONT_BOT_KEY: ${STOREFRONT_BOT_KEY:?run deploy/secrets}
      ADMIN_AGENT_KEY: ${ADMIN_AGENT_KEY:?run deploy/secrets}
      PUBLIC_AGENT_TOKEN: ${PUBLIC_AGENT_TOKEN:?run deploy/secrets}
      PRIVILEGED_AGENT_TOKEN: ${PRIVILEGED_AGENT_TOKEN:?run deploy/secrets}
    volumes:
      - ../config:/etc/chaperone:ro
      - state:/var/lib/chaperone
    networks:
      outside: {ipv4_address: 172.30.80.2}
      public:
      privileged:
      stores:
    ports: ["127.0.0.1:8002:8002", "127.0.0.1:8080:8080"]
    sysctls:
      # It must not route between its networks, or answer on one for its address on another.
      net.ipv4.ip_forward: 0
      net.ipv4.conf.all.arp_ignore: 1
    cpus: 2
    mem_limit: 1g
    stop_grace_period: 45s            # the drain, and then the sinks' last records
    depends_on:
      redis: {condition: service_healthy}
      postgres: {condition: service_healthy}

  public-agent:
    <<: *agent
    command: [agent, storefront-bot, "--listen=0.0.0.0:8003", "--proxy=http://proxy:8002"]
    environment:
      STOREFRONT_BOT_KEY: ${STOREFRONT_BOT_KEY}
      CHAPERONE_AGENT_TOKEN: ${PUBLIC_AGENT_TOKEN}
    networks: [public]

  privileged-agent:
    <<: *agent
    command: [agent, admin-agent, "--listen=0.0.0.0:8003", "--proxy=http://proxy:8002"]
    environment:
      ADMIN_AGENT_KEY: ${ADMIN_AGENT_KEY}
      CHAPERONE_AGENT_TOKEN: ${PRIVILEGED_AGENT_TOKEN}
    networks: [privileged]

  backups:
    <<: *confined
    build: {context: ../.., dockerfile: deploy/Dockerfile, target: backups}
    user: "65532:65532"
    command: [hourly]
    environment: *redis
    volumes:
      - ../config:/etc/chaperone:ro
      - state:/var/lib/chaperone      # writable, for a restore
      - backups:/var/backups/chaperone
    networks: [stores]
    cpus: 0.5
    mem_limit: 256m
    depends_on:
      proxy: {condition: service_healthy}

  redis:
    <<: *confined
    image: redis:7-bookworm
    user: redis
    command:
      [redis-server, --port, "6379", --requirepass, "${REDIS_PASSWORD}", --appendonly, "yes",
       --maxmemory, 512mb, --maxmemory-policy, noeviction]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD}
    healthcheck:
      test: [CMD, redis-cli, -e, -p, "6379", ping]
      interval: 5s
    volumes: ["redis:/data"]
    networks: [stores]
    cpus: 1
    mem_limit: 1g                     # twice maxmemory, as rewriting its file forks it

  postgres:
    <<: *confined
    image: postgres:15-bookworm
    user: postgres
    environment:
      # The image insists on a superuser's password. postgres.sql moves it to a plain role.
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD}
    healthcheck:
      # Over TCP, which the server that runs postgres.sql does not listen on.
      test: [CMD, pg_isready, --host=127.0.0.1]
      interval: 5s
      start_period: 60s
    volumes:
      - ./postgres.sql:/docker-entrypoint-initdb.d/chaperone.sql:ro
      - postgres:/var/lib/postgresql/data
    tmpfs: ["/var/run/postgresql:mode=1777", "/tmp:mode=1777"]
    networks: [stores]
    cpus: 1
    mem_limit: 1g

networks:
  outside:
    ipam:
      config: [{subnet: 172.30.80.0/29}]
  public: *closed
  privileged: *closed
  stores: *closed

volumes:
  state:
  backups:
  redis:
  postgres:
