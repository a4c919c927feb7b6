from support import windtwin


def test_the_demo_finds_its_scour_and_says_that_it_is_simulated(demo_status, demo_store):
    soil = {id_: t["parameters"]["soil_stiffness"] for id_, t in demo_status["turbines"].items()}
    assert soil["T01"]["low"] < 1 < soil["T01"]["high"]
    assert soil["T02"]["low"] < 0.75 < soil["T02"]["high"] < soil["T01"]["low"]
    assert not soil["T03"]["estimated"]
    assert "(simulated data)" in windtwin("status", "--store", demo_store).out


def test_the_scoured_turbine_alerts_once_and_the_others_never(demo_status, demo_store):
    (only,) = windtwin("alerts", "--store", demo_store, "--last", 99, "--json").json["changes"]
    assert (only["id"], only["state"]) == ("stiffness_loss/T02", "firing")
    assert only["time"] > "2026-03-01T12"
    assert [alert["id"] for alert in demo_status["alerts"]] == [only["id"]]
