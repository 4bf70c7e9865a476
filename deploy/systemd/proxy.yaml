# Chaperone reloads this file and the policies when they are saved. Keep secrets in the file
# `environment` beside it. The keys are in /usr/share/doc/chaperone/docs/config.md.
version: 1
listen: 127.0.0.1:8002
admin:
  listen: 127.0.0.1:8080
data_dir: /var/lib/chaperone/data
policies: policies
redis: ${REDIS_URL:-}

# What the sample policies describe. No agent can sign in until you issue it a key.
upstreams:
  consumer: {url: "http://127.0.0.1:9001", prefix: /}
  vendor: {url: "http://127.0.0.1:9002"}
