# One config for Compose, Kubernetes and ECS. What differs between them comes from variables.
version: 1
listen: ${LISTEN:-0.0.0.0:8002}
admin:
  listen: ${ADMIN_LISTEN:-0.0.0.0:8080}
  token: ${CHAPERONE_ADMIN_TOKEN}
  # The way in to the privileged agent: only an operator can prompt it.
  agent:
    url: ${PRIVILEGED_AGENT_URL:-http://privileged-agent:8003}
    token: ${PRIVILEGED_AGENT_TOKEN:-}
data_dir: ${DATA_DIR:-/var/lib/chaperone/data}
policies: policy.yaml
# No connection comes from the default, so only a load balancer that is named is believed.
trusted_proxies: ["${LOAD_BALANCER_RANGE:-0.0.0.0/32}"]

redis:
  url: ${REDIS_URL}
  password: ${REDIS_PASSWORD}
vault:
  key: ${CHAPERONE_VAULT_KEY}
sinks:
  postgres:
    url: ${POSTGRES_URL}
    password: ${POSTGRES_PASSWORD}
audit:
  retention: 7d                       # on the node's small disk; PostgreSQL keeps the rest

limits:
  bodies: 128MiB                      # with its copies, it fits a container of 1 GiB
  drain_delay: ${DRAIN_DELAY:-1ms}
  drain_timeout: 30s
  idle_timeout: ${IDLE_TIMEOUT:-75s}

upstreams:
  shop:
    url: ${SHOP_URL}
    prefix: /
    credential: {value: "Bearer ${SHOP_KEY}"}
  openai:
    url: ${OPENAI_URL:-https://api.openai.com}
    protocol: openai
    credential: {value: "Bearer ${OPENAI_API_KEY}"}
    prices: {gpt-4o-mini: {input: 0.15, output: 0.60}}
  storefront:                         # the way in to the public agent, for your website
    url: ${PUBLIC_AGENT_URL:-http://public-agent:8003}
    credential: {value: "Bearer ${PUBLIC_AGENT_TOKEN:-none}"}
    timeout: 130s                     # the agent gives a prompt 120
