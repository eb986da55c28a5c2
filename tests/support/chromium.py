"""Driving a report's calculator in a real browser."""

import json
import os
import select
import subprocess

import pandas as pd

from auxtrans.data.level_matching import label_of

FLAGS = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
FLAGS += " --disable-component-update --disable-sync --remote-debugging-pipe"
TYPE_IN = """(rows) => rows.map((row) => {
  row.forEach((text, at) => { document.getElementById(`entry-${at}`).value = text; });
  document.dispatchEvent(new Event("input"));
  return {
    value: document.getElementById("prediction").dataset.value ?? "nan",
    shown: document.getElementById("prediction").textContent,
    message: document.getElementById("message").textContent,
    parts: [...document.querySelectorAll("#contributions .r")].map((x) => +x.dataset.value),
  };
})"""
ENTRIES = """[...document.querySelectorAll(".entry")].map((entry) => [
  entry.querySelector("label").textContent,
  [...entry.querySelectorAll("option")].slice(1).map((option) => option.textContent),
])"""


class Browser:
    """Chromium, driven over a pipe, so that a page runs as written and under its own policy."""

    def __init__(self, program, folder):
        flags = [*FLAGS.split(), f"--user-data-dir={folder}", *["--no-sandbox"] * (not os.getuid())]
        self.process = subprocess.Popen(
            ["sh", "-c", 'exec "$@" 3<&0 4>&1 >/dev/null 2>&1', "sh", program, *flags],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
        )
        self.sent, self.unread, self.events, self.tab = 0, b"", [], {}
        target = self.call("Target.createTarget", url="about:blank")
        self.tab = self.call("Target.attachToTarget", flatten=True, **target)
        for domain in ("Page", "Runtime", "Log"):
            self.call(f"{domain}.enable")

    def receive(self):
        while b"\0" not in self.unread:
            assert select.select([self.process.stdout], [], [], 60)[0], "chromium is silent"
            more = self.process.stdout.read(1 << 20)
            assert more, "chromium has stopped"
            self.unread += more
        message, self.unread = self.unread.split(b"\0", 1)
        self.events.append(json.loads(message))
        return self.events[-1]

    def send(self, method, **params):
        self.sent += 1
        message = {"id": self.sent, "method": method, "params": params, **self.tab}
        self.process.stdin.write(json.dumps(message).encode() + b"\0")

    def call(self, method, **params):
        self.send(method, **params)
        while (message := self.receive()).get("id") != self.sent:
            pass
        return message["result"]

    def heard(self, *methods):
        return [event for event in self.events if event.get("method") in methods]

    def open(self, path):
        self.events.clear()
        self.call("Page.navigate", url=path.as_uri())
        while not self.heard("Page.loadEventFired"):
            self.receive()

    def run(self, code):
        result = self.call("Runtime.evaluate", expression=code, returnByValue=True)
        assert "exceptionDetails" not in result, result
        assert not self.heard("Runtime.exceptionThrown", "Log.entryAdded")
        return result["result"].get("value")

    def enter(self, frame):
        """Type each row into the calculator, and give what it shows."""
        entries = self.run(ENTRIES)
        rows = [[typed(row[name], options) for name, options in entries] for row in frame]
        return pd.DataFrame(self.run(f"({TYPE_IN})({json.dumps(rows)})"))

    def predictions(self):
        """Give the table of several predictions, for the last row that was typed."""
        cells = 'document.querySelectorAll("#predictions td.r")'
        return self.run(f"[...{cells}].map((cell) => Number(cell.dataset.value))")

    def close(self):
        self.tab = {}
        self.send("Browser.close")
        self.process.communicate(timeout=30)


def typed(value, options):
    if (value := label_of(value)) is None or not options:
        return "" if value is None else str(1 * value)
    names = [str(value), str(value).title(), {0: "no (0)", 1: "yes (1)"}.get(value), "(any other)"]
    return str(options.index(next(name for name in names if name in options)))
