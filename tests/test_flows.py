from rotorwatch.simulate.thresholds import FleetPlan, write_fleet


def test_a_night_runs(bench, prefect_api):
    write_fleet(bench.inbox, FleetPlan(aircraft=3, operations=120, components=1))
    assert bench.night(only=["thresholds"]).exit_status == 0
    result = bench.command("sweep")
    assert result.returncode == 0, result.stderr
