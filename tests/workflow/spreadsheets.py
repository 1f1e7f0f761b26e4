"""Books drawn at random, each written in a style of its own, and how each row is then read."""

import csv
from collections import Counter
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from sweep.base.errors import WorkflowError
from sweep.workflow.load import load

DATES = "%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%m/%d/%y", "%d-%b-%y", "%d %b %Y"
SPOTS = 1.2, 8, 100, 900, 4500, 95_000  # from a currency's to a share index's


@dataclass
class Style:
    separator: str
    mark: str
    thousands: str
    places: int | None  # of a price; None for as many as it has
    percent: bool
    lists: str
    dates: str

    @classmethod
    def drawn(cls, rng):
        def any_of(*choices):
            return choices[rng.integers(len(choices))]

        mark = any_of(".", ",")
        return cls(
            any_of(",", ";", "\t"),
            mark,
            any_of("", "," if mark == "." else ".", any_of("'", "\u00a0")),
            any_of(None, None, 3, 4),
            any_of(True, False),
            any_of("; ", ";", "|", ", ", "[; ]", *[",", "[,]"] * (mark == ".")),
            any_of(*DATES),
        )

    def cell(self, key, value):
        if isinstance(value, list):
            between = self.lists.strip("[]")
            text = between.join(self.cell(key, entry) for entry in value)
            return f"[{text}]" if "[" in self.lists else text
        if isinstance(value, date):
            return value.strftime(self.dates)
        if isinstance(value, str):
            return value
        if key in ("sigma", "r"):
            text = f"{100 * value:g}%" if self.percent else f"{value:g}"
        else:
            text = (
                f"{value:,.12g}" if key == "d" or not self.places else f"{value:,.{self.places}f}"
            )
        return text.translate({ord(","): self.thousands, ord("."): self.mark})


def trades(rng):
    """A few rows with round numbers, as those show least of how their table is written."""
    whole, found = rng.random() < 0.5, []
    for _ in range(rng.integers(1, 5)):
        spot = float(rng.choice(SPOTS))
        places = 3 if spot < 10 else 0 if whole else int(rng.integers(4))
        levels = (spot * rng.uniform(0.8, 1.2, 4)).round(places).tolist()
        today = date(2027, 1, 1) + timedelta(int(rng.integers(365)))
        trade = {"type": "black_scholes", "S0": levels[0], "K": levels[1], "d": 12}
        trade["sigma"] = round(rng.uniform(0.1, 0.5), 2 if whole else 3)
        trade["r"] = round(rng.uniform(-0.01, 0.06), 2 if whole else 4)
        trade |= {"today": today, "T": today + timedelta(int(rng.integers(30, 700)))}
        kind = rng.integers(5)
        if kind == 0:
            trade["past_fixings"] = levels[2:]
        elif kind == 1:
            trade["K"] = sorted(set(levels[1:3]))
        elif kind == 2:
            trade |= {"type": "basket", "S0": levels[2:], "weights": [0.5, 0.5], "rho": 0}
        found.append(trade)
    return found


def outcomes(seed, path):
    """Of each row: "right", "refused", "misread with a warning" or "misread in silence"."""
    rng = np.random.default_rng(seed)
    style, meant = Style.drawn(rng), trades(rng)
    with path.open("w", newline="", encoding="utf-8") as file:
        header = list({key: None for trade in meant for key in trade})
        writer = csv.DictWriter(file, header, delimiter=style.separator)
        writer.writeheader()
        writer.writerows({k: style.cell(k, v) for k, v in trade.items()} for trade in meant)
    try:
        read = load(path, sweeping=False)
    except WorkflowError:
        return ["refused"] * len(meant)
    truth = load({"model": {str(i): trade for i, trade in enumerate(meant, 1)}}, sweeping=False)
    found = []
    for entry, true in zip(read.entries, truth.entries, strict=True):
        if entry.faults:
            found.append("refused")
        elif read.models[entry.label] == truth.models[entry.label]:
            found.append("right")
        else:
            is_warned = len(entry.warnings) > len(true.warnings)
            found.append("misread with a warning" if is_warned else "misread in silence")
    return found


def counted(seeds, path):
    return Counter(outcome for seed in seeds for outcome in outcomes(seed, path))
