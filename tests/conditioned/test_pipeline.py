from rotorwatch.simulate.thresholds import FleetPlan, write_fleet


def test_the_demo_fleets_faults_are_caught(bench):
    write_fleet(bench.inbox, FleetPlan(), suffix="parquet")
    bench.ingest()
    bench.analyse("thresholds")
    [(bar, faults, caught)] = bench.rows(
        "SELECT bar, faults, faults_caught FROM method_metrics WHERE method = 'conditioned'"
    )
    print(bench.query("from method_metrics"), bench.query("from conditioned_alarms limit 3").T)
    assert caught == faults == 4
    assert bar < 0.02
