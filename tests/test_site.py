"""The built manual, in a browser."""

import functools
import http.server
import shutil
import threading

from helpers import ROOT, need, need_module, python


def test_the_manual_builds_and_its_search_finds_tasks_and_flags(tmp_path):
    for name in ("mkdocs", "playwright"):
        need_module(name)
    need(shutil.which("chromium"), "Chromium")
    from playwright.sync_api import expect, sync_playwright

    built = python("-m", "mkdocs", "build", "--strict", "-d", tmp_path / "site", cwd=ROOT)
    assert built.returncode == 0, built.stderr
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path / "site")
    wanted = {
        "TrunkSwing": "trunk.html",
        "2DRobust": "environments.html",
        "--against": "evaluation.html",
        "--vary": "studies.html",
    }
    with (
        http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server,
        sync_playwright() as driver,
    ):
        threading.Thread(target=server.serve_forever, daemon=True).start()
        page = driver.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        for query, name in wanted.items():
            page.goto(f"http://127.0.0.1:{server.server_port}/index.html")
            page.locator("[name=query]").press_sequentially(query)
            found = page.locator(f".md-search-result__link[href*='{name}']")
            expect(found.first).to_be_attached(timeout=60_000)
        server.shutdown()
