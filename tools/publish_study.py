"""STORE: rebuild the table in data/ and the README's figure from a store of the paper's study."""

import sys
from pathlib import Path

import sweep
from sweep.analysis.formats import write_csv
from sweep.analysis.tables import BRIEF_SLOPES, records, select
from sweep.store.reader import Store

DATA = Path(__file__).parent.parent / "data"
PRICE = ("reference", "reference_se")


def main(path: str) -> None:
    store = Store(path)
    everything = select(store)
    prices = {(p["model"], p["K"], p["d"]): p for p in records(store, "prices", everything)}
    rows = (prices[s["model"], s["K"], s["d"]] | s for s in records(store, "slopes", everything))
    with (DATA / "paper-results.csv").open("w") as table:
        write_csv(rows, [*BRIEF_SLOPES[:4], *PRICE, *BRIEF_SLOPES[4:]], table)
    sweep.plot(sweep.open_results(path), model="asian").savefig(DATA / "asian.png", dpi=150)


if __name__ == "__main__":
    main(sys.argv[1])
