"""A clinic's day at random, on one shared phone with a slow link that drops: `make clinic-day`.

Two people tap, reload and go back in two tabs. The choices are seeded, though the browser's timing
is not. At the end, the log is held against what each page showed when it was used.
"""

import hashlib
import random
import re
import time
from collections import Counter
from contextlib import suppress
from itertools import pairwise

import pytest
from playwright.sync_api import Error

from qgate.service.auth.sessions import Sessions
from qgate.service.auth.tokens import caller_named
from tests.console.clinic import wav
from tests.console.tabs import Tab
from tests.evidence.clinic import entries
from tests.reports.reading import Page
from validation.benchmarks.load_daemon import RunningDaemon

CONFIG = '[protocol]\nsites = ["aortic", "mitral"]\nmax_tries = 1'
PEOPLE, PIN, STEPS = ("Ana", "Ben"), "480216", 150
MARKS = ("referred", "seen", "declined", "unreachable")


class Day:
    def __init__(self, phone, seed):
        self.rng, self.link = random.Random(seed), random.Random(-seed)
        self.tabs = [phone.page, phone.context.new_page()]
        self.begun, self.files, self.marks = {}, {}, set()
        phone.context.route(re.compile("/v1/|/console/follow-up|/progress"), self.carry)
        for page in self.tabs:
            page.set_default_timeout(3000)

    def carry(self, route):
        """Delay a request, and sometimes lose it, or its answer."""
        time.sleep(self.link.uniform(0, 0.3))
        with suppress(Error):  # The page may have gone meanwhile.
            [fate] = self.link.choices(["kept", "lost", "unanswered"], [8, 1, 1])
            if fate == "unanswered":
                route.fetch(max_redirects=0)
            (route.continue_ if fate == "kept" else route.abort)()

    def step(self):
        page = self.tabs[self.rng.random() < 0.25]
        whims = {page.reload: 1, page.go_back: 1, lambda: self.change_person(page): 1}
        whims[lambda: self.work(page)] = 17
        with suppress(Error):  # As a person would, give up on a control that is not there.
            self.rng.choices(list(whims), list(whims.values()))[0]()
        page.wait_for_timeout(200)

    def tap(self, control):
        control.click(click_count=self.rng.choice([1, 2]), delay=20)

    def change_person(self, page):
        if page.locator(".you").count():
            page.get_by_role("button", name="Sign out").click()
        page.get_by_label("Name").select_option(label=self.rng.choice(PEOPLE))
        page.get_by_label("PIN").fill(PIN)
        self.tap(page.get_by_role("button", name="Unlock"))

    def work(self, page):
        if page.locator("[name=pin]").count():
            return self.change_person(page)
        if page.locator("dialog[open]").count() or not page.locator("#patient, #go").count():
            return page.goto("/")
        name = page.locator(".you").inner_text().split()[-1]
        if page.locator("#patient").count():
            if (waiting := page.locator(".lines a")).count() and self.rng.random() < 0.6:
                return waiting.first.click()
            self.begun[code := f"P-{len(self.begun)}"] = name
            page.get_by_label("Patient code").fill(code)
            return self.tap(page.get_by_role("button", name="Begin", exact=True))
        code = page.locator("h1").inner_text().split()[-1]
        if page.locator("#choose").is_visible():
            content = wav(heart=self.rng.random() < 0.6)
            self.files[hashlib.sha256(content).hexdigest()] = name, code
            return page.set_input_files(
                "#file", {"name": "a.wav", "mimeType": "", "buffer": content}
            )
        if page.locator("#follow-up").is_visible() and self.rng.random() < 0.6:
            self.marks.add((name, code, mark := self.rng.choice(MARKS)))
            page.locator("#follow-up select").select_option(mark)
            return self.tap(page.get_by_role("button", name="Save"))
        return self.tap(page.locator("#go"))


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_every_record_has_the_name_that_its_page_showed(browser, tmp_path, seed):
    with RunningDaemon(tmp_path, CONFIG) as daemon:
        phone, state = Tab(browser, daemon.url), daemon.state
        for name in PEOPLE:
            daemon.token("operator", name)
            link = Sessions(state).invite(daemon.url, caller_named(state, name), "test")
            phone.context.request.post(link, form={"pin": PIN, "again": PIN})
        day = Day(phone, seed)
        for _ in range(STEPS):
            day.step()
        phone.context.unroute_all(behavior="ignoreErrors")
        phone.context.close()
        daemon.stop()  # So that whatever was under way has ended.
        daemon.start()
        with daemon.client(base_url=daemon.url) as admin:
            text = Page(admin.get("/console/outcomes").text).text

    opened, takes, marks = (
        entries(state, kind=kind) for kind in ("examination_opened", "decision", "follow_up")
    )
    print(f"{len(opened)} examinations, {len(takes)} takes, {len(marks)} marks")
    assert {each.actor for each in (*opened, *takes)} == set(PEOPLE)
    assert all(day.begun[each.subject] == each.actor for each in opened)
    assert all(day.files[each.digests["file-1"]] == (each.actor, each.subject) for each in takes)
    said = [(each.actor, each.subject, each.predicate["details"]["status"]) for each in marks]
    assert set(said) <= day.marks
    once = Counter([*(each.subject for each in opened), *(e.digests["file-1"] for e in takes)])
    assert set(once.values()) == {1}

    wanted = {"refer": [], "again": [], "referred": []}
    for code in (each.subject for each in opened):
        verdicts = [each.summary.verdict for each in takes if each.subject == code]
        own = [mark for _, subject, mark in said if subject == code]
        assert all(one != other for one, other in pairwise(own))
        if verdicts != ["pass", "pass"] and own[-1:] in ([], ["referred"]):
            wanted["referred" if own else "refer" if "fail" in verdicts else "again"].append(code)
    lists = re.split("Patients (?:to refer|to examine again|referred and|settled in)", text)[1:4]
    assert [re.findall(r"P-\d+(?= Not)", each) for each in lists] == list(wanted.values())
    assert not [each for each in phone.complaints if "Error:" in each]
