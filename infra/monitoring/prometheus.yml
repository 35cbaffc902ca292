# For a Prometheus on the network of docker-compose.yml. DNS finds every replica of each service.
rule_files: [rules.yml]
scrape_configs:
  - job_name: fleetbid
    scrape_interval: 15s
    dns_sd_configs:
      - type: A
        port: 8000
        names: [scheduler, market-data, forecasting, aggregator, bidding, execution, dispatch, settlement, gateway,
                beat, worker, jobs]
