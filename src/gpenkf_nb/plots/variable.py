"""What a map is of, and how its values are written."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Variable:
    """A `log` variable has the means and variances of its logarithm, and changes in percent.

    Any other has them in its own unit.
    """

    name: str  # as within a sentence: "rainfall"
    title: str  # of the maps: "Daily rainfall"
    log: bool = False
    prefix: str = ""  # before a value, as a currency's sign is
    unit: str = ""  # after a value
    figures: int = 3  # significant ones
    least: float | None = None  # no value or range goes below this
    observation: str = "observation"  # one row of the data. Its plural adds an s
    rough_sd: float | None = None  # an estimate less sure than this carries a warning
    blank: str = ""  # for a place with no value, where "No rainfall" would mislead
    limit: float | None = None  # the chance of an observation above it is a layer of its own

    @property
    def simulation_warning(self) -> str:
        return f"SIMULATED {self.observation.upper()}S: these are not real data"

    def short(self, value: float) -> str:
        """Without the unit, which a key gives once. page/words.js does the same."""
        size, sign = abs(value), "−" if value < 0 else ""
        scale, letter = 1.0, ""
        if self.figures <= 3 and size >= 1e3:
            scale, letter = (1e6, "m") if size >= 999_500 else (1e3, "k")
        return f"{sign}{self.prefix}{rounded(size / scale, self.figures + (not self.log))}{letter}"

    def count(self, total: int, *, simulated: bool) -> str:
        """Such as "over 13,000 observations"."""
        about = total - total % 10 ** max(len(str(total)) - 2, 0)
        noun = f"{'simulated ' * simulated}{self.observation}{'' if total == 1 else 's'}"
        return f"{'over ' * (about < total)}{about:,} {noun}"


def rounded(value: float, figures: int = 3) -> str:
    return f"{float(f'{value:.{figures}g}'):,.15g}"


def capitalised(text: str) -> str:
    """To begin a heading, so without its article. A name such as pH or pm10 is left as it is."""
    text = text.removeprefix("the ")
    first = text.partition(" ")[0]
    is_a_word = first.islower() and not any(map(str.isdigit, first))
    return text[:1].upper() + text[1:] if is_a_word else text
