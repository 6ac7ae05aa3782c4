# For docker-compose.yml. `make up` uses it too, with its own targets.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - rules.yml

scrape_configs:
  # Docker's DNS gives an address for each replica.
  - job_name: worker
    dns_sd_configs:
      - {names: [worker], type: A, port: 9464, refresh_interval: 15s}

  - job_name: intake
    static_configs:
      - targets: ["intake:9464"]

  - job_name: ledger
    static_configs:
      - targets: ["ledger:8080"]
    # A ledger with a token wants it here too. start.sh fills in the next line.
    # authorization: {credentials_file: TOKEN_FILE}
