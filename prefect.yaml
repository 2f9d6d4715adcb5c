name: railcliques
prefect-version: 3.9.8

# No pull steps: the worker runs the flow in the folder from which it was deployed.
build: null
push: null
pull: null

deployments:
  - name: nightly
    description: Publish the conflict cliques of the exports in the inbox.
    entrypoint: flows/prefect_flows.py:nightly
    parameters:
      inbox: inbox
      out: out/nightly
      config: data/nightly.toml
    schedules:
      - cron: "30 3 * * *"
        timezone: Europe/Zurich
    concurrency_limit:
      limit: 1
      collision_strategy: ENQUEUE
    work_pool:
      name: railcliques

  - name: backfill
    description: Publish a range of service days, without moving `latest`.
    entrypoint: flows/prefect_flows.py:backfill_days
    parameters:
      inputs: [inbox]
      out: out/nightly
      config: data/nightly.toml
    work_pool:
      name: railcliques
