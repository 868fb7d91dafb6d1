"""The page, in headless Chromium. Any error on its console fails a test."""

import json
import re
from urllib.parse import urlencode

import pytest
from conftest import EXAMPLE, ROOT, find_tool
from playwright.sync_api import expect, sync_playwright

expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    chromium = find_tool("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def page(browser):
    """Chromium logs each failed request as an error. A test names those in `page.expected`."""
    page, errors = browser.new_page(), []
    page.expected = None
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("dialog", lambda dialog: errors.append(f"a dialog: {dialog.message}"))
    page.on("console", lambda line: line.type in ("error", "warning") and errors.append(line.text))
    yield page
    page.close()
    assert [error for error in errors if not (page.expected and page.expected in error)] == []


def rows(page, name):
    return page.locator(f"#{name} li > a, #{name} li > div > a")


def import_events(server, folder, events):
    file = folder / "events.jsonl"
    file.write_text("".join(json.dumps(event) + "\n" for event in events))
    server.run("import", file)


def follows(*pairs):
    return [{"follow": {"follower": a, "followee": b}} for a, b in pairs]


def test_an_empty_server_says_how_to_load_a_graph_and_the_top_follows_the_writes(serve, page):
    server = serve("--walks", "1000")
    response = page.goto(server.url)
    assert "default-src 'none'" in response.headers["content-security-policy"]
    expect(page.locator("main")).to_contain_text(
        f"liverank import follows.csv --server {server.address}"
    )

    server.run("import", EXAMPLE, "--labels", ROOT / "docs/example-users.csv")
    expect(rows(page, "top").first).to_have_text("elif")
    expect(page.locator(".figures")).to_contain_text(
        re.compile(r"Users40.*Write rate[\d.]+/s.*Lag0 writes.*\d%")
    )
    page.get_by_label("Labels").fill("circle:music, -lang:none")
    page.keyboard.press("Enter")
    expect(rows(page, "top")).to_have_count(9)
    server.run("label", "ada", "circle:music")
    expect(rows(page, "top")).to_have_count(10)
    page.reload()
    expect(rows(page, "top")).to_have_count(10)


def test_following_hiding_and_unfollowing_change_the_lists_by_keyboard(serve, page):
    server = serve("--import", EXAMPLE)
    page.goto(server.url)
    page.get_by_label("A user's id").fill("ada")
    page.keyboard.press("Enter")
    elif_row = page.locator("#right li", has=page.get_by_label("Follow elif"))
    expect(elif_row).to_contain_text(re.compile(r"followed by \w+, \w+ and 3 others"))
    expect(page.locator("#left")).to_contain_text("follows you")
    assert page.url.endswith("#user=ada")

    def press(list_name, button):
        page.locator(f"#{list_name}").get_by_label(button, exact=True).press("Enter")

    press("right", "Follow elif")
    expect(page.locator("#following")).to_contain_text("elif")
    expect(elif_row).to_have_count(0)
    expect(page.locator("#right :focus")).to_have_count(1)
    page.keyboard.press("Enter")
    page.locator("#following").get_by_label("Unfollow elif").dblclick(delay=150)
    press("right", "Hide elif")
    expect(rows(page, "hidden")).to_have_text(["elif"])
    expect(elif_row).to_have_count(0)
    assert server.run("hidden", "ada") == "user\nelif\n"
    assert set(server.run("following", "ada").split()) == {
        "user",
        "bruno",
        "chen",
        "dara",
        "noor",
        "wen",
    }
    press("hidden", "Unhide elif")
    expect(elif_row).to_have_count(1)


def test_ids_and_labels_that_hold_markup_stay_text(serve, page, tmp_path):
    server = serve()
    ids = [
        "<img src=x onerror=alert(1)>",
        "</script><b>",
        "\"'&user=x#%41 +",
        "javascript:alert(1)",
        "__proto__",
    ]
    label = '-<i onclick=alert(1)>, "'
    ring = follows(*zip(ids, ids[1:] + ids[:1], strict=True))
    import_events(server, tmp_path, [*ring, {"setLabels": {"user": ids[0], "labels": [label]}}])
    page.goto(server.url)
    expect(rows(page, "top")).to_have_count(len(ids))
    assert sorted(rows(page, "top").all_text_contents()) == sorted(ids)

    page.get_by_role("link", name=ids[0]).click()
    expect(rows(page, "right")).to_have_text(ids[2:])
    expect(page.locator("#right")).to_contain_text(f"through {ids[1]}, who follows {ids[2]}")
    assert set(page.locator(".drawing title").all_text_contents()) == set(ids)
    page.locator("#right").get_by_label(f"Follow {ids[2]}").click()
    expect(page.get_by_role("status")).to_have_text(f"{ids[0]} now follows {ids[2]}.")
    assert page.locator("main :is(img, b, i, script)").count() == 0

    page.get_by_role("link", name=label).click()
    expect(rows(page, "top")).to_have_text(ids[:1])
    page.goto(f"{server.url}/#{urlencode({'user': ids[2]})}")
    expect(page.locator("h1")).to_have_text(ids[2])


def test_a_user_who_follows_thousands_fits_a_phone(serve, page, tmp_path):
    server = serve()
    fans = [f"a rather long name, number {number}" for number in range(3000)]
    stars = ((fan, f"star {number % 20}") for number, fan in enumerate(fans))
    import_events(server, tmp_path, follows(*(("ada", fan) for fan in fans), *stars))
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto(f"{server.url}/#user=ada")
    expect(page.locator("#left")).to_contain_text("98+ others")
    expect(page.locator(".drawing .between")).to_have_count(10)
    expect(page.locator(".drawing .others")).to_have_count(1)
    assert page.evaluate("() => document.documentElement.scrollWidth") == 360
    assert page.locator(".canvas").evaluate("canvas => canvas.scrollWidth == canvas.clientWidth")
    page.get_by_role("button", name="Show more").click()
    expect(rows(page, "following")).to_have_count(48)


def test_it_asks_for_a_token_and_a_read_token_turns_the_writes_off(serve, page):
    page.expected = "401 (Unauthorized)"
    server = serve("--import", EXAMPLE, LIVERANK_WRITE_TOKEN="w", LIVERANK_READ_TOKEN="r")
    page.goto(f"{server.url}/#user=ada")
    for heading, token in [("needs a token", "x"), ("does not know that token", "r")]:
        expect(page.locator("h1")).to_contain_text(heading)
        page.get_by_label("Token").fill(token)
        page.keyboard.press("Enter")
    expect(page.get_by_label("Unfollow chen")).to_be_disabled()
    expect(page.locator("#left").get_by_label("Follow elif")).to_be_disabled()
    expect(page.locator("main button:enabled")).to_have_text(["Use another"])

    page.get_by_role("button", name="Use another").click()
    page.get_by_label("Token").fill("w")
    page.keyboard.press("Enter")
    expect(page.get_by_label("Unfollow chen")).to_be_enabled()


def test_an_unknown_user_and_a_lost_connection_say_so(serve, page):
    page.expected = "net::ERR_"
    server = serve("--import", EXAMPLE)
    page.goto(f"{server.url}/#user=nobody")
    expect(page.locator("main")).to_contain_text("There is no such user")
    server.stop()
    expect(page.get_by_role("alert")).to_contain_text("The connection to the server is lost")
    server.start()
    server.run("follow", "nobody", "ada")
    expect(rows(page, "following")).to_have_text(["ada"])
    expect(page.get_by_role("alert")).to_be_hidden()
