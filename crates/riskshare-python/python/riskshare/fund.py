"""What becomes of a fund over the years."""

from dataclasses import dataclass
from typing import Any

from .results import Figure
from .sheet import Sheet
from .table import axes


@dataclass(frozen=True, repr=False)
class Projection:
    """A fund's `terms`, a table of its `years` and one of its `members`, and any `least_opening`."""

    terms: dict[str, float]
    years: Sheet
    members: Sheet
    least_opening: Figure | None

    def _remark(self) -> list[str]:
        least = self.least_opening
        return [f"The least opening fund is {least.value:,.2f} ({least.known})."] if least else []

    def __repr__(self) -> str:
        return "\n\n".join([repr(self.years), repr(self.members), *self._remark()])

    def _repr_html_(self) -> str:
        remarks = "".join(f"<p>{remark}</p>" for remark in self._remark())
        return self.years._repr_html_() + self.members._repr_html_() + remarks

    def plot(self, ax: Any = None) -> Any:
        """Draws the fund's 5%, 50% and 95% points by year with matplotlib, and returns the axes."""
        ax, years = axes(ax), [0, *self.years["year"]]
        low, middle, high = (
            [self.terms["opening"], *self.years[f"fund_{point}"]] for point in (5, 50, 95)
        )
        (line,) = ax.plot(years, middle, label="Median")
        ax.fill_between(years, low, high, color=line.get_color(), alpha=0.25, label="5% to 95%")
        ax.set(xlabel="Year", ylabel="Fund at the year's end")
        ax.locator_params(axis="x", integer=True)
        ax.legend()
        return ax
