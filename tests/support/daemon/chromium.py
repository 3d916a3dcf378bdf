"""A headless browser that can reach nothing but loopback, for the tests and the benchmarks."""

import os
import shutil

from selenium import webdriver

BROWSER = shutil.which("chromium")
DRIVER = shutil.which("chromedriver")
INSTALLED = bool(BROWSER and DRIVER)


def headless():
    options = webdriver.ChromeOptions()
    options.binary_location = BROWSER
    flags = (
        "headless disable-gpu disable-quic no-first-run disable-background-networking "
        "disable-component-update disable-sync window-size=1300,800"
    )
    for flag in flags.split():
        options.add_argument(f"--{flag}")
    if os.geteuid() == 0:  # As root, Chromium will not start with its sandbox.
        options.add_argument("--no-sandbox")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    return webdriver.Chrome(options, webdriver.ChromeService(DRIVER))
