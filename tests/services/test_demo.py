from support import windtwin


def test_the_demo_finds_its_scour_and_says_that_it_is_simulated(demo_status, demo_store):
    soil = {id_: t["parameters"]["soil_stiffness"] for id_, t in demo_status["turbines"].items()}
    assert soil["T01"]["low"] < 1 < soil["T01"]["high"]
    assert soil["T02"]["low"] < 0.6 < soil["T02"]["high"] < 0.7
    assert not soil["T03"]["estimated"]
    assert {alert["turbine"] for alert in demo_status["alerts"]} == {"T02"}
    assert "stiffness_loss/T02" in {alert["id"] for alert in demo_status["alerts"]}
    assert "(simulated data)" in windtwin("status", "--store", demo_store).out
