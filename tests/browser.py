"""A headless Chromium: the one in $EDGEMARKET_CHROMIUM, one on the PATH, or the one from npm."""

import contextlib
import io
import os
import shutil
import subprocess
import tarfile
import tempfile
from html import escape
from pathlib import Path

from playwright.sync_api import sync_playwright

HOSTILE = [
    "<img src=x onerror=alert(1)>",
    "</script><script>alert(2)</script>",
    "\"'><!-- {{ 7 * 7 }} &amp;",
    "a" * 500,
]

_MODULES = Path(__file__).resolve().parents[1] / "node_modules"
_PACKAGE = _MODULES / "@sparticuz" / "chromium"
_NAMES = ("chromium", "chromium-browser", "google-chrome")
_DECOMPRESS = "process.stdin.pipe(require('zlib').createBrotliDecompress()).pipe(process.stdout)"


@contextlib.contextmanager
def chromium():
    installed = os.environ.get("EDGEMARKET_CHROMIUM") or next(
        filter(None, map(shutil.which, _NAMES)), None
    )
    environment = dict(os.environ)
    with tempfile.TemporaryDirectory() as settings, sync_playwright() as playwright:
        if not installed:
            # Chromium crashes without fonts. Their path is written anew, as a checkout can move.
            folder = _unpacked()
            fonts = f"<dir>{escape(str(folder / 'fonts'))}</dir><cachedir>{settings}</cachedir>"
            (Path(settings) / "fonts.conf").write_text(f"<fontconfig>{fonts}</fontconfig>")
            environment |= {"LD_LIBRARY_PATH": str(folder / "lib"), "FONTCONFIG_PATH": settings}
        browser = playwright.chromium.launch(
            executable_path=installed or folder / "chromium",
            env=environment,
            args=["--disable-gpu", "--disable-quic", "--font-render-hinting=none"],
        )
        with contextlib.closing(browser):
            yield browser


@contextlib.contextmanager
def shown(browser, html, width=1280, **options):
    """Open a page from a file. It may log no error, open no dialog and request nothing."""
    viewport, trouble = {"width": width, "height": 800}, []
    with (
        tempfile.TemporaryDirectory() as folder,
        browser.new_context(viewport=viewport, offline=True, **options) as context,
    ):
        path = Path(folder) / "page.html"
        path.write_text(html, "utf-8")
        page = context.new_page()
        for event in ("pageerror", "console", "dialog"):
            page.on(event, lambda what: trouble.append(str(what)))
        page.on("request", lambda sent: sent.url == path.as_uri() or trouble.append(sent.url))
        page.goto(path.as_uri())
        yield page
    assert trouble == []


def accessibility_violations(page):
    """Each rule of axe-core that the page breaks, with the first element that breaks it."""
    page.evaluate((_MODULES / "axe-core" / "axe.min.js").read_text("utf-8"))
    violations = page.evaluate("axe.run({ preload: false }).then((found) => found.violations)")
    return [(each["id"], each["nodes"][0]["html"]) for each in violations]


def column(page, heading):
    """The texts in one column of a report's table of bids or users."""
    index = page.locator(".bids thead button").all_inner_texts().index(heading)
    return page.locator(f".bids tbody tr:not(.remark) > :nth-child({index + 1})").all_inner_texts()


def _unpacked():
    """The package's browser, with the libraries and fonts that a bare machine lacks."""
    folder = _PACKAGE / "unpacked"
    if folder.exists():
        return folder
    assert _PACKAGE.exists(), "no Chromium was found; run `npm ci`, or set EDGEMARKET_CHROMIUM"
    draft = Path(tempfile.mkdtemp(dir=_PACKAGE))
    (draft / "chromium").write_bytes(_decompressed("chromium.br"))
    (draft / "chromium").chmod(0o755)
    for name in ("al2023", "fonts", "swiftshader"):
        with tarfile.open(fileobj=io.BytesIO(_decompressed(f"{name}.tar.br"))) as archive:
            archive.extractall(draft, filter="data")
    try:
        draft.rename(folder)
    except OSError:  # Another test process was quicker.
        shutil.rmtree(draft)
    return folder


def _decompressed(name):
    with (_PACKAGE / "bin" / name).open("rb") as packed:
        return subprocess.check_output(["node", "-e", _DECOMPRESS], stdin=packed)
