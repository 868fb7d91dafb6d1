# Scrapes the cluster of docker-compose.yml, from a container on its network.
global:
  scrape_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: liverank
    static_configs:
      - targets: [query:9464, social-0:9464, social-1:9464, pagerank-0:9464, pagerank-1:9464]
