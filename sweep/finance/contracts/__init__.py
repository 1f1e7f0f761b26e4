"""What is paid on fixings, and how it is smoothed and controlled."""

from sweep.finance.contracts.average import Arithmetic, Geometric, Last
from sweep.finance.contracts.contract import Contract
from sweep.finance.contracts.lookback import Largest, Smallest

# By the names that `average` takes.
CONTRACTS: dict[str, type[Contract]] = {
    "arithmetic": Arithmetic,
    "geometric": Geometric,
    "last": Last,
    "max": Largest,
    "min": Smallest,
}
