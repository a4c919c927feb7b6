"""The page of the dashboard service."""

from playwright.sync_api import expect
from sqlalchemy import create_engine

from deployed.servers import PASSWORD
from page import rejected
from page.conftest import chromium, visit  # noqa: F401


def test_a_rejected_rows_reason_is_read_from_the_dashboard_service(stack, visit):  # noqa: F811
    _, dashboard = stack.start("ingest", "dashboard")
    tab = visit(f"http://127.0.0.1:{dashboard.port}/")
    stack.publish("scada", {"time": "2026-03-01T00:00:00Z", "turbine": "B", "wind_speed": 250})
    tab.follow("1 row rejected", "Data quality")
    cells = tab.reason("Rejected rows", "wind_speed is outside").locator("td")
    expect(cells).to_contain_text(["B", "1 Mar 2026, 00:00:00", stack.topic("scada"), "250"])
    expect(cells.nth(2)).to_contain_text("offset 0")
    expect(tab.card("Sensors")).to_contain_text("A SS")
    tab.page.close()

    url = stack.environment["WINDTWIN_DATABASE"].replace("postgresql", "postgresql+psycopg")
    with create_engine(url, connect_args={"password": PASSWORD}).connect() as connection:
        rejected.fill(connection)
        rejected.assert_listed(connection)
