"""The console in a browser, worked as an operator would: by clicks, drags and keys."""

import math
import re
import time

from selenium.common.exceptions import NoSuchElementException, StaleElementReferenceException
from selenium.webdriver.common.action_chains import ActionChains
from selenium.webdriver.common.keys import Keys

DESKTOP = (1440, 900)
TABLET = (820, 1180)
PATIENCE_S = 90

_PIXELS_OF = """
const [id, x, y] = arguments, element = document.getElementById(id);
element.scrollIntoView({block: "center"});
const frame = element.getBoundingClientRect(), [px, py] = element.plot.toPixels(x, y);
return [Math.round(frame.left + px), Math.round(frame.top + py)];
"""
# A button may be disabled just before the click reaches it.
_AWAIT_CLICK = """
const [element] = arguments;
element.scrollIntoView({block: "center"});
window.wasClicked = element.tagName !== "BUTTON";
element.addEventListener("click", () => (window.wasClicked = true), {once: true});
"""


class Page:
    def __init__(self, browser):
        self.browser = browser

    def open(self, url, size=DESKTOP):
        self.resize(size)
        self.browser.get(url)
        self.until(lambda: self.text("bridge-state") not in ("", "Unknown"))
        return self

    def resize(self, size):
        metrics = {"width": size[0], "height": size[1], "deviceScaleFactor": 1, "mobile": False}
        self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)

    def save_downloads_in(self, folder):
        behaviour = {"behavior": "allow", "downloadPath": str(folder)}
        self.browser.execute_cdp_cmd("Browser.setDownloadBehavior", behaviour)

    def until(self, condition):
        give_up = time.monotonic() + PATIENCE_S
        while time.monotonic() < give_up:
            try:
                if value := condition():
                    return value
            except (NoSuchElementException, StaleElementReferenceException):
                pass
            time.sleep(0.1)
        raise AssertionError(f"it did not happen in time; the page says:\n{self.text('body')}")

    def find(self, name):
        """By its id, or else by a CSS selector."""
        return self.browser.find_element("css selector", _selector(name))

    def texts(self, name):
        script = "return [...document.querySelectorAll(arguments[0])].map((each) => each.innerText)"
        return self.browser.execute_script(script, _selector(name))

    def text(self, name):
        return "\n".join(self.texts(name))

    def wait_for(self, name, words):
        self.until(lambda: words in self.text(name))

    def click(self, *names):
        """Each once it can be clicked."""
        for name in names:
            self.until(lambda name=name: self._click(self.find(name)))

    def type(self, name, text):
        self.until(lambda: self.find(name)).send_keys(Keys.CONTROL, "a", Keys.NULL, text, Keys.TAB)

    def value(self, name):
        return self.find(name).get_property("value")

    def answer(self, text=None):
        """Confirm the dialog."""
        if text is not None:
            self.type("dialog-text", text)
        self.click("dialog-confirm")
        self.until(lambda: not self.texts(".dialog"))

    def plotted(self, plot, expression):
        """A value from a plot, which the expression calls `plot`."""
        script = f"const {{plot}} = document.getElementById('{plot}'); return {expression}"
        return self.browser.execute_script(script)

    def point(self, plot, *places):
        """Click a place in a plot, given in its own units; or drag from one to another."""
        first, *rest = [self.browser.execute_script(_PIXELS_OF, plot, *each) for each in places]
        actions = ActionChains(self.browser, duration=0)
        pointer = actions.w3c_actions.pointer_action
        pointer.move_to_location(*first).pointer_down()
        for pixels in rest:
            pointer.move_to_location(*pixels)
        pointer.pointer_up()
        actions.perform()

    def probe_is_at(self, x_mm, y_mm, within_mm=0.01):
        def is_there():
            shown = re.search(r"At rest\s+(\S+), ([-\d.]+)", self.text(".lamp.bridge"))
            return shown and math.dist(map(float, shown.groups()), (x_mm, y_mm)) <= within_mm

        self.until(is_there)

    def go_to(self, x_mm, y_mm):
        self.click("go-to")
        self.answer(f"{x_mm}, {y_mm}")
        self.probe_is_at(x_mm, y_mm)

    def _click(self, element):
        if not (element.is_displayed() and element.is_enabled()):
            return False
        self.browser.execute_script(_AWAIT_CLICK, element)
        element.click()
        return self.browser.execute_script("return window.wasClicked")


def _selector(name):
    return name if name == "body" or set(name) & set("#.[ ") else f"[id='{name}']"
