import pandas as pd

from tests.support.small_fleet import write_small_fleet


def test_a_fault_on_a_whole_gearbox_is_one_fault_whichever_part_warned(bench):
    times = write_small_fleet(bench, step=(135, 12), names=("A", "B", "C", "D"))
    warned = pd.read_csv(bench.inbox / "indicators/fleet.csv")
    quiet = warned.assign(aircraft=warned["aircraft"].replace({"A": "B", "B": "A"}))
    parts = [warned.assign(component="box.wheel"), quiet.assign(component="box.pinion")]
    bench.write("indicators/fleet.csv", pd.concat(parts))
    bench.write(
        "maintenance/m.csv", f"aircraft,timestamp,component,event\nA,{times[-1]},box,fault\n"
    )
    bench.ingest()
    bench.analyse("thresholds")
    found = "SELECT component, is_caught FROM fault_detections WHERE method = 'conditioned'"
    assert bench.rows(found) == [("box", True)]
    assert bench.rows("SELECT DISTINCT faults FROM method_metrics") == [(1,)]
    methods = [run for run in bench.mlflow_runs() if "method" in run.data.params]
    logged = {run.data.metrics.get("faults") for run in methods if "iac" in run.data.metrics}
    assert logged == {1}
