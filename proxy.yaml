# A sample for two APIs. `chaperone demo` runs it, with backends of its own.
version: 1
listen: 127.0.0.1:8002                # agents point their base URL here
admin:
  listen: 127.0.0.1:8080              # operators
  token: "${CHAPERONE_ADMIN_TOKEN:-}" # empty: generated, and kept in data/admin.token
data_dir: data                        # paths are relative to this file
policies: policies
redis: "${REDIS_URL:-}"               # empty: the embedded store

upstreams:
  consumer:
    url: http://127.0.0.1:9001
    prefix: /                         # /refunds goes to /refunds here
  vendor:
    url: http://127.0.0.1:9002        # /vendor/payments goes to /payments here
