"""`jaxentry sensitivity`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

import jaxentry
from jaxentry.cli import options, output
from jaxentry.formatting import display

if TYPE_CHECKING:
    import xarray as xr

_DRIVERS = 3  # The inputs that are listed for each output.
_MIN_SIGMA = 1e-6  # In SI and degrees; less is only rounding.
_MAX_HEADING_SIGMA = 60.0  # deg


def sensitivity(
    source: options.Source,
    samples: Annotated[
        int,
        typer.Option(
            "--samples", "-n", help="Flights for each input; 0 for the linear budget alone."
        ),
    ] = 512,
    seed: options.Seed = 0,
    settings: options.Settings = None,
    plugins: options.Plugins = None,
    out: options.Out = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
    units: options.Units = options.UnitSystem.si,
) -> None:
    """Rank the dispersions by their shares of each output's variance."""
    from jaxentry.formatting.labels import flat_name

    scenario = jaxentry.load(source, options.overrides(settings))
    options.check_outputs(out, plot)
    budget = jaxentry.sensitivity(scenario, samples, seed)
    document, rows = {}, []
    for name in map(str, budget["output"].values):
        own = budget.sel(output=name)
        si_units = own["output_units"].item()
        document[flat_name(name, si_units)] = entry = _budget(own)
        if _is_worth_a_row(name, entry):
            rows.append(_row(name, entry, display.unit(name, si_units, units)))
    if as_json:
        output.print_json(document)
    elif samples:
        headings = (
            "Sampled σ",
            "Total share, % (95% confidence interval)",
            "Linear σ",
            "Linear budget",
        )
        output.print_table(f"{source}: dispersion budget", ("Output", "Unit", *headings), rows)
        print("Shares are of the variance. Inputs that act together can make them sum past 100%.")
    else:
        headings = ("Output", "Unit", "Linear σ", "Linear shares of the variance, %")
        output.print_table(f"{source}: linear budget, not checked by sampling", headings, rows)
    options.write_outputs(budget, out, plot, lambda: jaxentry.plot.budget(budget).figure)  # pyright: ignore[reportArgumentType]


def _is_worth_a_row(name: str, budget: dict[str, Any]) -> bool:
    """An output may not vary or not apply. In a vertical descent, a heading may be anything."""
    sampled = budget["sampled_deviation"]
    sigma = budget["deviation"] if sampled is None else sampled
    return sigma > _MIN_SIGMA and not ("heading" in name and sigma > _MAX_HEADING_SIGMA)


def _budget(own: "xr.Dataset") -> dict[str, Any]:
    names = ("deviation", "sampled_deviation", "agrees", "shares_agree")
    budget: dict[str, Any] = {name: own[name].item() if name in own else None for name in names}
    budget["shares"] = own["share"].to_series().sort_values(ascending=False).to_dict()
    totals = ("total_shares", "total_shares_lower", "total_shares_upper")
    if "total_shares" not in own:
        return budget | dict.fromkeys(totals)
    ranked = own[list(totals)].to_dataframe().groupby("group").first()
    ranked = ranked.sort_values("total_shares", ascending=False)
    return budget | {name: ranked[name].to_dict() for name in totals}


def _row(name: str, budget: dict[str, Any], unit: display.Unit) -> tuple:
    sampled = budget["total_shares"] is not None
    drivers = []
    for key, share in list(budget["total_shares" if sampled else "shares"].items())[:_DRIVERS]:
        if share >= 0.01:
            ends = (budget[f"total_shares_{end}"][key] for end in ("lower", "upper"))
            bounds = " ({:.0f}–{:.0f})".format(*(100 * x for x in ends)) if sampled else ""
            drivers.append(f"{key} {100 * share:.0f}{bounds}")
    start, linear = (display.title(name), unit.label), _three_digits(budget["deviation"], unit)
    if not sampled:
        return *start, linear, "\n".join(drivers)
    verdict = "holds" if budget["shares_agree"] else "shares disagree"
    verdict = verdict if budget["agrees"] else "disagrees"
    sigma = _three_digits(budget["sampled_deviation"], unit)
    return *start, sigma, "\n".join(drivers), linear, verdict


def _three_digits(value: float, unit: display.Unit) -> float:
    return float(f"{value / unit.size:.3g}")
