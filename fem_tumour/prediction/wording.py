"""The analysis of a case as text: a verdict in plain words, then tables, then notes."""

import math
import textwrap

from fem_tumour.model.system import Model
from fem_tumour.model.tumour_immune import PaperModel
from fem_tumour.prediction.analysis import Analysis, Finding
from fem_tumour.prediction.branch_wording import beyond_the_onset
from fem_tumour.prediction.text_tables import stability_word, tables_of
from fem_tumour.prediction.unit_labels import with_unit
from fem_tumour.stability.linear import Mode
from fem_tumour.stability.paper_form import has_closed_form, paper_form
from fem_tumour.stability.parameter_path import ParameterPath
from fem_tumour.stability.state_choice import state_noun
from fem_tumour.stability.threshold import Onset
from fem_tumour.stability.uniform import Uniform

_WIDTH = 100


def verdict_text(analysis: Analysis) -> str:
    """What `fem-tumour stability` prints."""
    verdicts = _verdicts_on_states(analysis)
    if has_closed_form(analysis.model):
        verdicts.append(_fate_of_a_small_tumour(analysis.model))

    blocks = [
        *(textwrap.fill(verdict, _WIDTH) for verdict in verdicts),
        *tables_of(analysis),
        *(textwrap.fill(note, _WIDTH) for note in analysis.notes),
    ]
    return "\n\n".join(block for block in blocks if block)


def _verdicts_on_states(analysis: Analysis) -> list[str]:
    """The paragraphs on each picked state, or one that says why there is none."""
    findings, picked = analysis.findings, analysis.picked
    noun = state_noun(analysis.model)
    if len(picked) > 1:
        paragraphs = [
            f"There are {len(picked)} stable {noun}s; stability.equilibrium picks one for a run."
        ]
        for index in picked:
            paragraphs.append(f"State {index}. {_verdict(analysis, findings[index])}")
            paragraphs.append(beyond_the_onset(analysis.model, findings[index]))
        return paragraphs
    if picked:
        finding = findings[picked[0]]
        return [_verdict(analysis, finding), beyond_the_onset(analysis.model, finding)]
    if not findings:
        return ["No uniform equilibrium was found, so there is no onset."]

    kinds = {finding.equilibrium.kind for finding in findings}
    if isinstance(analysis.model, PaperModel) and "coexistence" not in kinds:
        caveat = "" if analysis.complete else " among those found"
        return [f"There is no coexistence state{caveat}, and so no onset."]
    return [f"No {noun} is stable without space, so there is no onset."]


def _verdict(analysis: Analysis, finding: Finding) -> str:
    if not finding.equilibrium.attracts:
        stability = stability_word(finding.equilibrium)
        return f"The state is {stability} without space, so it has no onset."

    verdict = _whether_a_pattern_forms(analysis.model, finding)
    if analysis.path:
        verdict += " " + _where_the_onset_is(analysis.model, analysis.path, finding.onset)
    return verdict


def _whether_a_pattern_forms(model: Model, finding: Finding) -> str:
    dominant = finding.dominant
    if dominant.growth > 0:
        rate = with_unit(model, dominant.growth, "1/time")
        shape = _wavelength_and_period(model, dominant)
        return f"A pattern forms. Its fastest mode grows at the rate {rate}, {shape}."

    verdict = "No pattern forms: no small perturbation of the uniform state grows."
    if finding.dispersion.bands:
        verdict += " A band of wavelengths would grow, but this domain has no mode in it."
    return verdict


def _where_the_onset_is(model: Model, path: ParameterPath, onset: Onset | None) -> str:
    name = path.parameter
    if onset is None:
        extent = "upward" if math.isinf(path.end) else f"to {path.end:g}"
        return f"There is no onset: no {name} from {path.start:g} {extent} destabilises the state."

    if onset.at_start:
        start = f"{name} = {with_unit(model, onset.value, name)}"
        if onset.kind == "diffusion":
            return f"Diffusion alone destabilises the state at {start}."
        return f"Modes grow at the start of the range already, at {start}."

    current = float(Uniform(model).values[name])
    ratio = f", or {current / onset.value:.3g} times that" if current * onset.value > 0 else ""
    return (
        f"The onset is {onset.kind}, at {name}_c = {with_unit(model, onset.value, name, 6)}, "
        f"{_wavelength_and_period(model, onset)}; "
        f"the case has {name} = {with_unit(model, current, name, 6)}{ratio}."
    )


def _wavelength_and_period(model: Model, mode: Mode) -> str:
    period = f"period {with_unit(model, mode.period, 'time')}"
    if not mode.mu:
        return f"in the uniform mode and with {period}" if mode.period else "in the uniform mode"
    wavelength = f"wavelength {with_unit(model, mode.wavelength, 'length')}"
    return f"with {wavelength} and {period}" if mode.period else f"with {wavelength}"


def _fate_of_a_small_tumour(model: Model) -> str:
    """The paper's Theorem 5.1."""
    form = paper_form(Uniform(model))
    index = form.control_index
    if index == 1:
        fate = "linear theory does not decide the fate of a small tumour"
    else:
        rate = with_unit(model, abs(form.invasion_rate), "1/time")
        fate = f"a small tumour {'grows' if index < 1 else 'shrinks'} at the rate {rate}"
    return f"The control index sigma0/delta is {index:.4g}: in tumour-free tissue, {fate}."
