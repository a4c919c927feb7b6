"""An inspection and an acknowledgement from the page, on whichever runtime serves it."""

from playwright.sync_api import expect

ALERT = "annual_pf/B/base"
NAME = "Kim <b>O'Neill</b>"


def life_of(tab):
    return tab.tile("Permissible life").locator("[data-figure=years]")


def submit(tab, action):
    tab.page.get_by_role("dialog").get_by_label("Your name").fill(NAME)
    tab.page.get_by_role("dialog").get_by_role("button", name=action).click()
    expect(tab.page.get_by_role("dialog")).to_have_count(0)


def inspect_and_acknowledge(tab):
    """Returns the life that the inspection has given A."""
    tab.page.goto(f"{tab.url}#/turbine?turbine=A")
    tab.drawn("A")
    expect(life_of(tab)).to_have_text("0.0")
    tab.press("Enter an inspection")
    form = tab.page.get_by_role("dialog")
    form.get_by_label("Date").fill("2026-02-10")
    form.get_by_label("Method").select_option("ACFM")
    form.get_by_label("Conditions").select_option("Poor")
    form.get_by_label("Result").select_option("Nothing found")
    submit(tab, "Save")
    expect(life_of(tab)).not_to_have_text("0.0")
    life = life_of(tab).inner_text()
    expect(tab.card("Probability with inspections")).to_contain_text("inspect it by")

    tab.page.goto(f"{tab.url}#/alert?turbine=B&id={ALERT}")
    tab.drawn("B: Failure probability over the target")
    tab.press("Acknowledge")
    tab.page.get_by_role("dialog").get_by_label("Comment").fill("Vessel booked")
    submit(tab, "Acknowledge")
    expect(tab.card("Responses")).to_contain_text("Acknowledged: Vessel booked")
    return life


def assert_both_stand(tab, life):
    tab.page.goto(f"{tab.url}#/turbine?turbine=A")
    tab.drawn("A")
    expect(life_of(tab)).to_have_text(life)
    expect(tab.card("Findings and repairs")).to_contain_text(
        "10 Feb 2026: nothing found (ACFM, poor conditions)"
    )
    expect(tab.card("Findings and repairs")).to_contain_text(f"Entered by {NAME}")
    tab.follow("Alerts", "Alerts")
    expect(tab.page.locator("main")).to_contain_text(f"Acknowledged by {NAME}")
