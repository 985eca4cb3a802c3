# The deployments that `rotorwatch serve` makes, for a Prefect server that you run yourself:
#
#   prefect work-pool create rotorwatch --type process
#   prefect deploy --all
#   prefect worker start --pool rotorwatch
#
# The workspace is $ROTORWATCH_WORKSPACE (an absolute path) when deploying, or else this folder.
name: rotorwatch

build:
  - prefect.deployments.steps.run_shell_script:
      id: workspace
      script: sh -c 'printf %s "${ROTORWATCH_WORKSPACE:-$(pwd)}"'
      stream_output: false

# The worker imports the installed package, and fetches no code.
pull:
  - prefect.deployments.steps.set_working_directory:
      directory: "{{ workspace.stdout }}"

definitions:
  common: &common
    work_pool:
      name: rotorwatch
    parameters:
      workspace: "{{ workspace.stdout }}"

deployments:
  - <<: *common
    name: nightly
    entrypoint: rotorwatch.flows.nightly.nightly
    schedules:
      - cron: "0 2 * * *"
        timezone: UTC
  - <<: *common
    name: rerun
    entrypoint: rotorwatch.flows.nightly.nightly
  - <<: *common
    name: weekly-sweep
    entrypoint: rotorwatch.flows.sweep.sweep
    schedules:
      - cron: "0 5 * * 0"
        timezone: UTC
  - <<: *common
    name: sweep
    entrypoint: rotorwatch.flows.sweep.sweep
  - <<: *common
    name: backtest
    entrypoint: rotorwatch.flows.backtest.backtest
  - <<: *common
    name: ingest
    entrypoint: rotorwatch.flows.ingest.ingest
  - <<: *common
    name: gearbox
    entrypoint: rotorwatch.flows.gearbox.gearbox
  - <<: *common
    name: events
    entrypoint: rotorwatch.flows.events.events
  - <<: *common
    name: thresholds
    entrypoint: rotorwatch.flows.thresholds.thresholds
  - <<: *common
    name: prognosis
    entrypoint: rotorwatch.flows.prognosis.prognosis
  - <<: *common
    name: systems
    entrypoint: rotorwatch.flows.systems.systems
  - <<: *common
    name: takeoffs
    entrypoint: rotorwatch.flows.takeoffs.takeoffs
  - <<: *common
    name: rotors
    entrypoint: rotorwatch.flows.rotors.rotors
