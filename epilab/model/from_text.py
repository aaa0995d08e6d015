"""Reading a whole scenario from plain text."""

from epilab.errors import EpilabError, nearest, unknown
from epilab.model.draft import Draft
from epilab.model.expression import as_product, names_in
from epilab.model.model import Model
from epilab.model.positivity import signed
from epilab.model.scenario import Scenario
from epilab.model.statements import LineError, at_line
from epilab.model.varying import Regimes


def from_text(text: str) -> Scenario:
    """The scenario that a text declares. An error names its line wherever one is to blame."""
    draft = Draft(text)
    model = draft.model(Model)
    _check_values(draft, model)
    initial = {k: v for k, v in draft.values.items() if k in model.compartments}
    switched = {k: v for k, v in draft.values.items() if isinstance(v, list)}
    params = {k: v for k, v in draft.values.items() if k not in initial | switched}
    regimes = None
    if switched and not draft.generator:
        cause = "Add the rates between the regimes, as in 'switching: -0.1 0.1; 0.3 -0.3'."
        raise LineError(draft.given_on[next(iter(switched))], cause)
    if draft.generator:
        with at_line(draft.given_on["switching"]):
            regimes = Regimes(draft.generator, switched)
    with draft.blaming():
        return Scenario(model, params, initial, draft.horizon, regimes=regimes)


def _check_values(draft: Draft, model: Model) -> None:
    for name in model.parameters:
        if name not in draft.values:
            known = [*draft.values, *model.compartments, *draft.define]
            guess = as_product(name, known) or nearest(name, known)
            hint = f" Or is it a slip for {guess}?" if guess else ""
            line = min(
                n for n, texts in draft.formulas.items() if name in names_in(" ".join(texts))
            )
            raise LineError(line, f"{name} has no value. Add a line such as {name} = 0.1.{hint}")
    for name, value in draft.values.items():
        with at_line(draft.given_on[name]):
            if name in model.compartments:
                if not isinstance(value, float) or (
                    value < 0 and name not in signed(model, model.drivers)
                ):
                    raise EpilabError(f"The start of {name} must be one number, 0 or more.")
            elif name in draft.starts:
                raise unknown("compartment", name, model.compartments)
            elif name not in model.parameters:
                raise EpilabError(f"Nothing uses {name}. Use it, or put # before this line.")
