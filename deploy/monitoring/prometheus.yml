# Scrapes a Chaperone on this machine. Paths are relative to this file.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [rules.yml]

scrape_configs:
  - job_name: chaperone
    authorization:
      credentials_file: ../../data/admin.token
    static_configs:
      - targets: ["127.0.0.1:8080"]
