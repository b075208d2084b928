"""The live page, in a real browser."""

import http.client
import re
from urllib.parse import urlsplit

import dbsloop
from support.boards import BRIEF, ENDLESS
from support.runs import onsets
from support.shell import recorded, started, wait_for


def ask(address, method, path, **headers):
    connection = http.client.HTTPConnection(urlsplit(address).netloc, timeout=30)
    connection.request(
        method, path, headers={key.replace("_", "-"): value for key, value in headers.items()}
    )
    response = connection.getresponse()
    return response.status, response.read().decode(), response.headers


def test_the_page_updates_its_button_stops_and_no_other_site_can(browser, tmp_path):
    folder = tmp_path / "run"
    options = [*BRIEF, *ENDLESS, "--set", "plant.model.size=100", "--out", folder]
    with started("run", "vulnerable-phase", "--watch", *options) as process:
        address = process.stderr.readline().split()[-1]
        browser.get(address)

        def text(name):
            return browser.find_element("id", name).text

        def points(source):
            script = "return Bokeh.documents[0]?.get_model_by_name(arguments[0]).get_length()"
            return browser.execute_script(script, source)

        for source in (
            "signal",
            "pulses",
            "portrait",
            "negative",
            "latency",
            "amplitude",
            "spectrum",
        ):
            wait_for(lambda source=source: points(source), f"the {source} plot")
        first = text("detail")
        wait_for(lambda: text("detail") != first and text("state") == "armed", "an update")

        _, page, headers = ask(address, "GET", "/")
        token = re.search(r'"X-Token": "(.*?)"', page)[1]
        assert "frame-ancestors 'none'" in headers["Content-Security-Policy"]
        assert "Access-Control-Allow-Origin" not in headers
        assert ask(address, "GET", "/state", Host="other.example")[0] == 403
        assert ask(address, "POST", "/stop")[0] == 403
        assert ask(address, "POST", "/stop", X_Token=token, Origin="http://other.example")[0] == 403
        assert not [event for event in recorded(folder).events if event["name"] == "stopped"]

        browser.find_element("id", "stop").click()
        wait_for(lambda: text("state") == "stopped" and "Stopped" in text("answer"), "the stop")
        stopped_s = recorded(folder).time_s[-1]
        recorded(folder, lambda run: run.time_s[-1] > stopped_s + 1)
        assert not [each for each in browser.get_log("browser") if each["level"] == "SEVERE"]
        process.terminate()
        assert process.wait(60) == 0
    run = dbsloop.load(folder)
    (stop,) = (event for event in run.events if event["name"] == "stopped")
    assert stop["detail"] == "stop"
    assert onsets(run).max() <= stop["time_s"] < run.time_s[-1] - 0.5
