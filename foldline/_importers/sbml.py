"""An SBML model as a Foldline model.

Each identifier keeps the meaning that it has in SBML's formulas: a species is its concentration, unless it has only
substance units. A quantity is a state if anything changes it, a definition if a formula gives it, and otherwise a
parameter. In a compartment whose size changes, a species is defined by a state or parameter that holds its amount.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from continuation.errors import InputError
from continuation.models.expressions import renamed
from continuation.models.functions import FUNCTIONS
from continuation.models.model import Model
from continuation.models.notation import Formula, binary, chain, negate, number, unused
from continuation.models.syntax import is_name
from foldline._importers.constants import Constants
from foldline._importers.mathml import MathReader
from foldline._importers.places import located
from foldline._importers.sbml_document import place, read_document, unsupported


def from_sbml(text: str, name: str = "Model") -> Model:
    """Build a model from the text of an SBML file."""
    document = read_document(text)
    return _Builder(document.getModel()).model(name)


class _Builder:
    def __init__(self, source: Any) -> None:
        self.source = source
        references = [r for reaction in source.getListOfReactions() for _, r in _participants(reaction) if r.isSetId()]
        quantities = [*source.getListOfSpecies(), *source.getListOfParameters(), *source.getListOfCompartments()]
        self.quantities = {element.getId(): element for element in (*quantities, *references)}
        self.places: dict[str, str] = {}
        self.spelling: dict[str, str] = {}
        self._name([*quantities, *references, *source.getListOfReactions(), *source.getListOfFunctionDefinitions()])
        self.math = MathReader(self.spelling)
        rules = list(source.getListOfRules())
        self.math.stubs = {f.getId() for f in source.getListOfFunctionDefinitions() if _is_stub(f)}
        self.failed: dict[str, InputError] = {}
        self.assigned = self._formulas([rule for rule in rules if rule.isAssignment()], dispensable=True)
        self.rates = self._formulas([rule for rule in rules if rule.isRate()])
        self.first = self._formulas(list(source.getListOfInitialAssignments()))
        self.jumps = [self._formulas(list(event.getListOfEventAssignments())) for event in source.getListOfEvents()]
        self.changed = set(self.rates).union(*self.jumps)
        self.definitions: dict[str, str] = {}
        self.equations: dict[str, str] = {}
        self.initial: dict[str, str] = {}  # a formula for the value at t = 0 of each state and parameter
        self.amounts: dict[str, str] = {}
        self.unsigned: list[str] = []  # the species, which cannot be negative
        self.notes: list[str] = []

    def model(self, name: str) -> Model:
        self._functions()
        fluxes = self._reactions()
        for identifier, element in self.quantities.items():
            self._quantity(identifier, element, fluxes.get(identifier))
        if not self.equations:
            raise InputError("nothing changes in this model: it has no reaction, rate rule or event")
        impulses = self._events()
        self._rates_of()
        texts = [text for rule in impulses for key, text in rule.items() if key in ("trigger", "delay", "priority")]
        texts += [*self.equations.values(), *(text for rule in impulses for text in rule["jump"].values())]
        every = {name: text for name, text in (self.definitions | self.initial).items() if name not in self.failed}
        kept, dropped = Constants(every, self.places).without(self.failed, [*texts, *self.equations])
        self.definitions, self.initial = (
            {k: v for k, v in t.items() if k in kept} for t in (self.definitions, self.initial)
        )
        self.notes += [*dropped, *(f"{place(c)}: it is not checked" for c in self.source.getListOfConstraints())]
        at_start = Constants({**self.definitions, **self.initial, "t": "0"}, self.places)
        values = {key: at_start.value(text, self.places[key]) for key, text in self.initial.items()}
        parameters = self._parameters(values)
        self._follow_volumes(parameters, impulses)
        start = {state: self.initial[state] for state in self.equations}
        names = {self.spelling[i]: element.getName() for i, element in self.quantities.items()}
        with located(self.places):
            model = Model(
                name=self.source.getName() or self.source.getId() or name,
                equations=self.equations,
                parameters=parameters,
                definitions=self.definitions,
                start=start,
                domain=dict.fromkeys(self._species(at_start), (0, math.inf)),
                impulses=impulses,
                meanings={key: meaning for key, meaning in names.items() if meaning and meaning != key and key in kept},
                notes=self.notes,
            )
            return model.replace(history=self._history()) if model.symbolic.delays else model

    def _history(self) -> dict[str, str]:
        """An initial assignment holds for all earlier times too. A state in one stands for its own assignment."""
        unrolled = Constants({**self.definitions, **{x: self.initial[x] for x in self.equations}}, self.places)

        def past(name: str) -> str:
            if name not in self.equations and not (
                name in self.definitions and unrolled.reached(name) & self.equations.keys()
            ):
                return name
            return f"({renamed(self.definitions.get(name) or self.initial[name], past)})"

        return {x: renamed(self.initial[x], past) for x in self.equations if "t" in unrolled.reached(self.initial[x])}

    def _follow_volumes(self, parameters: dict[str, float], impulses: list[dict[str, Any]]) -> None:
        """A constant species that is given as an amount is diluted if its volume is varied, and conversely.

        Its parameter stays its value in the file's volume. Formulas read a definition that follows the volume.
        """
        names = {}
        for species in self.source.getListOfSpecies():
            name, volume = self.spelling[species.getId()], self.spelling.get(species.getCompartment(), "")
            is_diluted = species.isSetInitialAmount() and self._size(species) is not None
            is_scaled = species.isSetInitialConcentration() and species.getHasOnlySubstanceUnits()
            if (
                (is_diluted or is_scaled)
                and species.getId() not in self.first
                and parameters.get(name)
                and parameters.get(volume)
            ):
                sizes = number(parameters[volume]), Formula(volume)
                top, bottom = sizes if is_diluted else sizes[::-1]
                names[name] = (
                    self._new(f"{name}_in_{volume}", species),
                    binary("/", binary("*", Formula(name), top), bottom),
                )
        tables = [self.equations, self.initial, self.definitions, *impulses, *(rule["jump"] for rule in impulses)]
        for table in tables if names else ():
            for key, text in table.items():
                if isinstance(text, str) and "(" not in key:
                    table[key] = renamed(text, lambda name: names[name][0] if name in names else name)
        self.definitions |= {name: value.text for name, value in names.values()}

    def _species(self, at_start: Constants) -> Iterator[str]:
        """Yield the species that a state, or a total less some states, gives; unless they start below zero."""
        for name in self.unsigned:
            is_rest = "-" in self.definitions.get(name, "") and not set("*/^") & set(self.definitions[name])
            if name in self.equations or (is_rest and at_start.reached(name) & self.equations.keys()):
                yield from [name] if at_start.value(name, self.places[name]) >= 0 else []

    def _rates_of(self) -> None:
        for name, rate in self.math.rates.items():
            if name in self.definitions or not is_name(name):
                self.failed[rate] = InputError(f"{self.places.get(name, 'line 1')}: 'rateOf' is not supported for this")
            else:
                self.definitions[rate], self.places[rate] = self.equations.get(name, "0"), self.places[name]

    def _name(self, elements: list[Any]) -> None:
        taken = {"t", *FUNCTIONS, *(element.getId() for element in elements)}
        for element in elements:
            identifier = element.getId()
            if identifier in self.spelling:
                raise InputError(f"{place(element)}: this identifier is used twice")
            clashes = identifier == "t" or (
                identifier in FUNCTIONS and element.getElementName() == "functionDefinition"
            )
            name = self.spelling[identifier] = unused(identifier, taken) if clashes else identifier
            self.places[name] = place(element)

    def _new(self, name: str, element: Any) -> str:
        name = unused(name, self.places)
        self.places[name] = place(element)
        return name

    def _formulas(self, elements: list[Any], *, dispensable: bool = False) -> dict[str, Formula]:
        """Read rules or assignments by their targets. One without a formula has no effect, by SBML's definition.

        The fault of a `dispensable` one counts only if a rate needs it.
        """
        formulas = {}
        for element in filter(lambda each: each.isSetMath(), elements):
            target = element.getSymbol() if hasattr(element, "getSymbol") else element.getVariable()
            if target not in self.quantities or target in formulas:
                raise InputError(f"{place(element)}: its target is {'set twice' if target in formulas else 'unknown'}")
            try:
                formulas[target] = self.math.formula(element.getMath(), place(element))
            except InputError as error:
                if not dispensable:
                    raise
                formulas[target], self.failed[self.spelling[target]] = number(0), error
        return formulas

    def _functions(self) -> None:
        for function in (f for f in self.source.getListOfFunctionDefinitions() if not _is_stub(f)):
            given = [function.getArgument(i).getName() for i in range(function.getNumArguments())]
            name = self.spelling[function.getId()]
            try:
                body = self.math.formula(function.getBody(), place(function), dict(zip(given, given)))
                self.definitions[name + (f"({', '.join(given)})" if given else "")] = body.text
            except InputError as error:
                self.failed[name] = error

    def _reactions(self) -> dict[str, Formula]:
        """Define each reaction's rate, and return the rate of change of each species' amount."""
        terms: dict[str, list[tuple[str, Formula]]] = defaultdict(list)
        for reaction in self.source.getListOfReactions():
            law, name, local = reaction.getKineticLaw(), self.spelling[reaction.getId()], {}
            if law is None or not law.isSetMath():
                self.definitions[name] = "0"
                self.notes.append(f"{place(reaction)}: it has no kinetic law, so its rate is taken as zero")
                continue
            for parameter in law.getListOfLocalParameters() if law.getLevel() > 2 else law.getListOfParameters():
                own = local[parameter.getId()] = self._new(f"{name}_{parameter.getId()}", parameter)
                self.initial[own] = self._declared_value(parameter).text
            self.definitions[name] = self.math.formula(law.getMath(), place(reaction), local).text
            for sign, reference in _participants(reaction):
                species = self.source.getSpecies(reference.getSpecies())
                if species is None:
                    raise InputError(f"{place(reaction)}: unknown species '{reference.getSpecies()}'")
                factor = species.getConversionFactor() or self.source.getConversionFactor()
                weights = [self._stoichiometry(reference), *([self._symbol(factor, species)] if factor else [])]
                if not species.getBoundaryCondition() and not species.getConstant():
                    term = chain("*", [*(weight for weight in weights if weight.text != "1"), Formula(name)])
                    terms[species.getId()].append((sign, term))
        return {species: _total(parts) for species, parts in terms.items()}

    def _stoichiometry(self, reference: Any) -> Formula:
        if reference.isSetStoichiometryMath():
            return self.math.formula(reference.getStoichiometryMath().getMath(), place(reference))
        return self._symbol(reference.getId(), reference) if reference.isSetId() else self._declared_value(reference)

    def _symbol(self, identifier: str, user: Any) -> Formula:
        if identifier not in self.quantities:
            raise InputError(f"{place(user)}: unknown name '{identifier}'")
        return Formula(self.spelling[identifier])

    def _size(self, element: Any) -> Formula | None:
        """Return what a quantity is multiplied by to give an amount, if it is a concentration."""
        if not hasattr(element, "getHasOnlySubstanceUnits") or element.getHasOnlySubstanceUnits():
            return None
        size = self._symbol(element.getCompartment(), element)
        compartment = self.source.getCompartment(element.getCompartment())
        is_point = compartment and compartment.getSpatialDimensionsAsDouble() == 0 and compartment.getLevel() < 3
        return None if is_point else size

    def _declared_value(self, element: Any) -> Formula:
        size = self._size(element)
        if hasattr(element, "getInitialAmount"):
            if element.isSetInitialConcentration():
                value = _finite(element.getInitialConcentration(), element)
                return value if size else binary("*", value, self._symbol(element.getCompartment(), element))
            if not element.isSetInitialAmount():
                self.notes.append(f"{place(element)}: no initial value is given, so it is taken as 0")
            value = _finite(element.getInitialAmount() if element.isSetInitialAmount() else 0.0, element)
            return binary("/", value, size) if size and value.text != "0" else value
        if hasattr(element, "getStoichiometry"):
            return _finite(element.getStoichiometry() / element.getDenominator(), element)
        if not hasattr(element, "getSize"):
            return _finite(element.getValue() if element.isSetValue() else math.nan, element)
        if not element.isSetSize() and element.getSpatialDimensionsAsDouble() != 0:
            self.notes.append(f"{place(element)}: no size is given, so it is taken as 1")
        return _finite(element.getSize() if element.isSetSize() else 1, element)

    def _quantity(self, identifier: str, element: Any, flux: Formula | None) -> None:
        name, size, is_species = self.spelling[identifier], self._size(element), element.getElementName() == "species"
        if flux and (identifier in self.assigned or identifier in self.rates):
            raise InputError(f"{place(element)}: both a rule and a reaction change it")
        if identifier in self.assigned:
            if identifier in self.changed:
                raise InputError(f"{place(element)}: it has an assignment rule, so nothing else may change it")
            self.definitions[name] = self.assigned[identifier].text
            self.unsigned += [name] * is_species
            return
        try:
            value = self.first.get(identifier) or self._declared_value(element)
        except InputError as error:
            value, self.failed[name] = number(0), error
        resized = size and any(element.getCompartment() in group for group in (self.changed, self.assigned))
        if size and resized and identifier not in self.rates:
            amount = self.amounts[identifier] = self._new(f"{name}_amount", element)
            self.definitions[name] = binary("/", Formula(amount), size).text
            name, value, size = amount, binary("*", value, size), None
        self.initial[name] = value.text
        self.unsigned += [name] * is_species
        if flux:
            self.equations[name] = (binary("/", flux, size) if size else flux).text
        elif identifier in self.changed:
            self.equations[name] = self.rates.get(identifier, number(0)).text

    def _parameters(self, values: dict[str, float]) -> dict[str, float]:
        """A constant that an initial assignment computes from other constants goes on following them."""
        parameters, frozen = {}, []
        computed = {self.spelling[identifier] for identifier in self.first}
        unrolled = Constants({**self.definitions, **self.initial}, self.places)
        for name, text in self.initial.items():
            used = unrolled.reached(text) & {"t", *self.initial} if name in computed else set()
            if used and name not in self.equations and not used & {"t", *self.equations}:
                self.definitions[name] = text
                continue
            if name not in self.equations:
                frozen += [name] * bool(used)
                parameters[name] = values[name]
        if frozen:
            self.notes.append(
                f"the initial assignments to {', '.join(frozen)} were evaluated once, with the file's values"
            )
        return parameters

    def _events(self) -> list[dict[str, Any]]:
        """An event without a trigger never fires, and a delay or a priority without a formula is none."""
        impulses = []
        for event, formulas in zip(self.source.getListOfEvents(), self.jumps):
            trigger, jump = event.getTrigger(), self._jump(event, formulas)
            if not jump or trigger is None or not trigger.isSetMath():
                continue
            parts = {"trigger": trigger, "delay": event.getDelay(), "priority": event.getPriority()}
            rule: dict[str, Any] = {
                key: self.math.formula(part.getMath(), place(event)).text
                for key, part in parts.items()
                if part is not None and part.isSetMath()
            }
            if rule.get("delay") == "0":
                del rule["delay"]
            # Only what differs from a rule's defaults is written.
            rule |= {} if trigger.getPersistent() else {"persistent": False}
            rule |= {} if trigger.getInitialValue() else {"at_start": True}
            rule |= {"early_values": True} if event.getUseValuesFromTriggerTime() else {}
            impulses.append(rule | {"jump": jump})
            self.places[str(len(impulses))] = place(event)
        return impulses

    def _jump(self, event: Any, formulas: dict[str, Formula]) -> dict[str, str]:
        jump = {}
        for species in self.source.getListOfSpecies():
            resized = self._size(species) and species.getCompartment() in formulas
            if resized and (species.getId() in formulas or species.getId() in self.rates):
                raise unsupported(
                    event, "events that resize the compartment of a species which they or a rate rule set"
                )
        for target, value in formulas.items():
            if target in self.amounts:
                size = self._symbol(self.quantities[target].getCompartment(), event)
                jump[self.amounts[target]] = binary("*", value, size).text
            else:
                jump[self.spelling[target]] = value.text
        return jump


def _is_stub(function: Any) -> bool:
    """Before SBML had `rateOf`, files declared a function of that name without a value."""
    body = function.getBody()
    return bool(function.getId() == "rateOf" and body is not None and body.isNumber() and math.isnan(body.getValue()))


def _participants(reaction: Any) -> list[tuple[str, Any]]:
    return [*(("+", r) for r in reaction.getListOfProducts()), *(("-", r) for r in reaction.getListOfReactants())]


def _total(terms: list[tuple[str, Formula]]) -> Formula:
    sign, total = terms[0]
    total = negate(total) if sign == "-" else total
    for sign, term in terms[1:]:
        total = binary(sign, total, term)
    return total


def _finite(value: float, element: Any) -> Formula:
    if not math.isfinite(value):
        raise InputError(f"{place(element)}: it has no finite value, and no rule or initial assignment gives one")
    return number(value)
