"""The page on a fit. It is drawn from the fit's folder alone."""

from pathlib import Path

from fem_tumour.plotting.figures import Destination
from fem_tumour.plotting.fit_figures import forecast_figure, profiles_figure, series_figure
from fem_tumour.reports.page import Mark, Page, written
from fem_tumour.results.fit_result import BEST, Fit, interval_text
from fem_tumour.results.run_files import REPORT

_MOST_SERIES = 24
_MOST_STARTS = 20


def fit_report(fit: Fit, path: Destination | None = None) -> Path:
    """Write the page, by default into the fit's folder."""
    page = Page(f"Fit in {fit.folder.name}")
    _add_estimates(page, fit)
    _add_measurements(page, fit)

    page.heading("Profiles")
    page.figure(
        profiles_figure(fit),
        "How much worse the fit gets with one parameter held and the others fitted again. "
        "The curve is interpolated between the dots. "
        "The 95 % interval is where the curve lies below the dashed line.",
    )
    if figure := forecast_figure(fit):
        page.heading("Forecast")
        page.figure(
            figure,
            "The band is an approximate 95 % interval that comes from the parameters alone. It "
            "leaves out the noise of a new measurement, and any error of the model or its start.",
        )
    _add_search(page, fit)
    return page.write(fit.folder / REPORT if path is None else path)


def _add_estimates(page: Page, fit: Fit) -> None:
    warnings = fit.summary["warnings"]
    if warnings:
        page.paragraph(Mark("Read the warnings before you use these estimates.", None))
    else:
        page.paragraph(Mark("Every parameter is determined, and no check speaks against it.", True))

    page.table(
        ["Parameter", "Best value", "95 % interval", "Bounds", "Identifiable"],
        [
            [
                f"{name} ({entry['unit']})" if entry["unit"] else name,
                entry["value"],
                interval_text(entry["interval"]),
                interval_text(entry["bounds"]),
                Mark("yes", True) if entry["identifiable"] else Mark("no", False),
            ]
            for name, entry in fit.parameters.items()
        ],
    )
    if combinations := fit.summary["combinations"]:
        page.table(
            ["What the data determine instead", "Value", "Approximate interval", "It holds"],
            [
                [
                    each["formula"],
                    each["value"],
                    interval_text(each["interval"]),
                    "near the best fit" if each["local"] else "along all profiles",
                ]
                for each in combinations
            ],
        )
    if warnings:
        page.heading("Warnings", 3)
        page.bullets(warnings)
    page.paragraph(
        "The intervals take the model, its start and all other parameters as exact. "
        "This is a research tool, and no guide to anyone's care."
    )


def _add_measurements(page: Page, fit: Fit) -> None:
    page.heading("Measurements and residuals")
    page.table(
        ["Quantity", "Measurements", "Noise", "Its size", "Residuals"],
        [
            [
                each["quantity"],
                each["observations"],
                each["kind"],
                each["sigma"]
                and f"{written(each['sigma'])}, {'estimated' if each['estimated'] else 'given'}",
                Mark("show misfit", False) if each["misfit"] else Mark("show no misfit", True),
            ]
            for each in fit.summary["noise"]
        ],
    )
    all_series = fit.summary["series"]
    for index, series in enumerate(all_series[:_MOST_SERIES]):
        page.figure(
            series_figure(fit, index),
            f"{series['quantity']} in {series['file']}. A residual is measured less fitted. "
            "With a right model, 95 % of them lie within ±2, in no pattern.",
        )
    if len(all_series) > _MOST_SERIES:
        page.paragraph(f"{len(all_series) - _MOST_SERIES} more series are fitted, and not drawn.")


def _add_search(page: Page, fit: Fit) -> None:
    summary = fit.summary
    page.heading("The search")
    unsolved = [None] * len(fit.parameters)
    page.table(
        ["Start", *fit.parameters, "Deviance above the best"],
        [
            [number, *start["values"].values(), f"{start['excess']:.1f}"]
            if start
            else [number, *unsolved, "could not be solved"]
            for number, start in enumerate(summary["starts"][:_MOST_STARTS], 1)
        ],
    )
    error = summary["numerical_error"]
    text = f"It took {summary['runs']} runs on {summary['cells']:,} cells."
    if error["from"]:
        text += (
            f" Judged from the {error['from']}, the numerical error is {error['beside_noise']:.2g} "
            f"times the noise, and moves the estimates by up to {error['shift']:.2g} "
            "standard errors."
        )
    page.paragraph(f"{text} The folder {BEST} holds the best run, as an ordinary result.")
