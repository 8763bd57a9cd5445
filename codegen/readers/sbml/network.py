"""What each name of an SBML model means: reactions, rules and starting values as formulas."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from ddehb.codegen.readers.common.lines import Line, excerpt
from ddehb.codegen.readers.sbml.document import Document, Element
from ddehb.codegen.readers.sbml.mathml import Term, name, number, operation, rate_name, read_term

_VARIABLES = ("species", "parameter", "compartment", "speciesReference")
_RATE_OF = "rateOf"


class Formula(NamedTuple):
    term: Term
    line: Line
    arguments: tuple[str, ...] = ()  # of a function

    def names(self) -> Iterator[str]:
        """The quantities and functions that it uses."""
        for part in self.term.parts():
            if part.op == "call" or (part.op == "name" and part.value not in self.arguments):
                yield part.value


class Network:
    """Formulas by name. A species' name means what it does in SBML's own formulas.

    functions   the function definitions
    rules       what holds at all times: assignment rules, kinetic laws and rates of change
    starts      what holds up to t = 0. Those names that are not states then stay constant.
    states      those with a differential equation, which is the rule for `rate_name(state)`
    outputs     the assigned variables
    aliases     the full name, `reaction.id`, of each local parameter, with the name that it has
    weights     the names that scale a reaction's effect on a species
    converters  the sizes that turn a constant species' given value into the one that formulas use
    assumed     the sizes, species and states that have no value, with the one that is taken
    missing     the names that have no value, with the reason
    unset       those of them that a number would mend
    """

    def __init__(self, document: Document) -> None:
        self._line, self._model = document.line, document.model
        self.functions: dict[str, Formula] = {}
        self.rules: dict[str, Formula] = {}
        self.starts: dict[str, Formula] = {}
        self.states: list[str] = []
        self.outputs: list[str] = []
        self.aliases: dict[str, str] = {}
        self.weights: set[str] = set()
        self.converters: set[str] = set()
        self.assumed: dict[str, float] = {}
        self.missing: dict[str, tuple[Line, str]] = {}
        self.unset: set[str] = set()
        self._rates: dict[str, Formula] = {}
        self._elements = self._identified()
        self._read_functions()
        self._read_rules()
        self._read_values()
        self._read_species(self._read_reactions())
        self._read_rates()

    def formula(self, key: str) -> Formula | None:
        return self.rules.get(key) or self.starts.get(key) or self.functions.get(key)

    def needs(self, names: Iterable[str], *, at_start: bool) -> set[str]:
        """These names, and all that their formulas use: the rules, and `at_start` the starts."""
        found, pending = set(), list(names)
        while pending:
            if (key := pending.pop()) not in found:
                found.add(key)
                if (formula := self.formula(key)) and (at_start or key not in self.starts):
                    pending += formula.names()
        return found

    def starts_with_time(self, key: str) -> bool:
        """Whether the value of this name before t = 0 may vary."""
        return self._holds(self.needs([key], at_start=True), ("time",))

    def _holds(self, names: Iterable[str], ops: tuple[str, ...]) -> bool:
        formulas = filter(None, map(self.formula, names))
        return any(part.op in ops for formula in formulas for part in formula.term.parts())

    def _identified(self) -> dict[str, Element]:
        model, elements = self._model, {}
        reactions = list(model.getListOfReactions())
        for element in (
            *model.getListOfFunctionDefinitions(),
            *model.getListOfSpecies(),
            *model.getListOfParameters(),
            *model.getListOfCompartments(),
            *reactions,
            *(part for r in reactions for part, _ in _participants(r) if part.isSetId()),
        ):
            if element.getId() in elements:
                raise self._line(element).error("this id is used twice. Rename one of the two.")
            elements[element.getId()] = element
        return elements

    def _element(self, key: str, kinds: tuple[str, ...], line: Line) -> Element:
        element = self._elements.get(key)
        if element is None or element.getElementName() not in kinds:
            what = kinds[0] if len(kinds) == 1 else "species, parameter or compartment"
            raise line.error(
                f"the model has no {what} '{excerpt(key)}'. Add it, or correct the id."
            )
        return element

    def _formula(self, element: Element, key: str, local: Mapping[str, str] = {}) -> Formula:
        line = self._line(element, key)
        term = read_term(element.getMath(), line, local)
        return Formula(self._with_rates(term) if _RATE_OF in self.functions else term, line)

    def _with_rates(self, term: Term) -> Term:
        """Before Level 3 had rateOf, COPASI wrote it as a function of that name with no value."""
        body = self.functions[_RATE_OF].term
        is_rate = term.op == "call" and term.value == _RATE_OF and body.op == "number"
        if is_rate and math.isnan(body.value) and [part.op for part in term.operands] == ["name"]:
            return name(rate_name(term.operands[0].value))
        return term._replace(operands=tuple(map(self._with_rates, term.operands)))

    def _read_functions(self) -> None:
        for function in self._model.getListOfFunctionDefinitions():
            line, body = self._line(function), function.getBody()
            if body is None:
                self.missing[function.getId()] = line, "has no formula. Give it one."
                continue
            arguments = [function.getArgument(i) for i in range(function.getNumArguments())]
            names = tuple(argument.getName() for argument in arguments)
            self.functions[function.getId()] = Formula(read_term(body, line, {}), line, names)

    def _read_rules(self) -> None:
        for rule in self._model.getListOfRules():
            self._assign(self._rates if rule.isRate() else self.rules, rule, rule.getVariable())
        for assignment in self._model.getListOfInitialAssignments():
            self._assign(self.starts, assignment, assignment.getSymbol())
        self.outputs += self.rules

    def _assign(self, table: dict[str, Formula], element: Element, key: str) -> None:
        line = self._line(element, key)
        self._element(key, _VARIABLES, line)
        if not element.isSetMath():
            line.warn("this has no formula, so it has no effect.")
        elif key in table or key in self.rules or (key in self._rates and table is self.rules):
            raise line.error(f"{key} is already set by another rule or assignment. Keep one.")
        else:
            table[key] = self._formula(element, key)

    def _start(self, key: str, element: Element, term: Term | None) -> None:
        """The value in an element's attributes, which any rule or initial assignment overrides."""
        if key in self.rules or key in self.starts:
            return
        kind = element.getElementName()
        if term is None and (kind in ("compartment", "species") or key in self._rates):
            self.assumed[key] = float(kind == "compartment")  # as in other simulators
            term = number(self.assumed[key])
        if term is None:
            self.missing[key] = self._line(element), "has no value. Give it one."
            self.unset.add(key)
        else:
            self.starts[key] = Formula(term, self._line(element))

    def _read_values(self) -> None:
        for parameter in self._model.getListOfParameters():
            self._start(parameter.getId(), parameter, _value(parameter))
        for compartment in self._model.getListOfCompartments():
            size = number(compartment.getSize()) if compartment.isSetSize() else None
            if size or compartment.getSpatialDimensionsAsDouble() != 0:  # a point needs none
                self._start(compartment.getId(), compartment, size)

    def _read_reactions(self) -> dict[str, list[Term]]:
        """For each species, what the reactions add to the rate of change of its amount."""
        reactions = list(self._model.getListOfReactions())
        uses = Counter(p.getId() for reaction in reactions for p in _local_parameters(reaction))
        changes = defaultdict(list)
        for reaction in reactions:
            self._read_law(reaction, uses)
            counts = defaultdict(list)
            for reference, sign in _participants(reaction):
                self._element(reference.getSpecies(), ("species",), self._line(reaction))
                counts[reference.getSpecies()].append((sign, self._count(reference, reaction)))
            for species, signed in counts.items():
                if (net := _net(signed)) != number(0):
                    changes[species].append(operation("times", net, name(reaction.getId())))
        return changes

    def _read_law(self, reaction: Element, uses: Mapping[str, int]) -> None:
        key, law, local = reaction.getId(), reaction.getKineticLaw(), {}
        for parameter in _local_parameters(reaction):
            short = parameter.getId()
            if short in local:
                raise self._line(parameter).error("this id is used twice. Rename one of the two.")
            is_unique = uses[short] == 1 and short not in self._elements
            local[short] = self.aliases[f"{key}.{short}"] = short if is_unique else f"{key}.{short}"
            self._start(local[short], parameter, _value(parameter))
        if law is None or not law.isSetMath():
            reason = "has no kinetic law, so it gives no differential equation. Add its rate."
            self.missing[key] = self._line(reaction), reason
        else:
            self.rules[key] = self._formula(law, key, local)

    def _count(self, reference: Element, reaction: Element) -> Term:
        """The stoichiometry of a reactant or product."""
        if reference.isSetStoichiometryMath() and reference.getStoichiometryMath().isSetMath():
            formula = self._formula(reference.getStoichiometryMath(), reaction.getId())
            self.weights.update(formula.names())
            count = formula.term
        elif reference.isSetStoichiometry() or reference.getLevel() == 2:
            count = number(reference.getStoichiometry() / reference.getDenominator())
        else:
            count = None
        if reference.getLevel() == 2 and count:
            return count
        if key := reference.getId():
            self._start(key, reference, count)
            self.weights.add(key)
            return name(key)
        if count is None:
            raise self._line(reaction).error(
                f"the stoichiometry of {reference.getSpecies()} is not given. Level 3 has no "
                'default for it: add stoichiometry="1".'
            )
        return count

    def _read_species(self, changes: Mapping[str, list[Term]]) -> None:
        listed = list(self._model.getListOfSpecies())
        reacting = {
            s.getId() for s in listed if s.getId() in changes and not s.getBoundaryCondition()
        }
        rooms = [compartment.getId() for compartment in self._model.getListOfCompartments()]
        varying = {key: self._varies(key, reacting) for key in rooms}
        for species in listed:
            key, line = species.getId(), self._line(species)
            room = self._element(species.getCompartment(), ("compartment",), line)
            is_ruled = key in self.rules or key in self._rates
            if key in reacting and (is_ruled or species.getConstant()):
                clash = "set by a rule" if is_ruled else "constant"
                raise line.error(
                    f"reactions change {key}, but it is also {clash}. "
                    'Set boundaryCondition="true" if they should not.'
                )
            size = name(room.getId()) if self.formula(room.getId()) else None
            is_amount = size is None or species.getHasOnlySubstanceUnits()
            self._start_species(
                species, size, is_amount, is_constant=key not in reacting and not is_ruled
            )
            change = self._change(species, changes[key]) if key in reacting else None
            if size and not is_amount and not is_ruled and varying[room.getId()]:
                self._hold_as_amount(key, size, change, line)
            elif change:
                self.weights.update([] if is_amount else [room.getId()])
                rate = change if is_amount or not size else operation("divide", change, size)
                self._rates[key] = Formula(rate, line)

    def _varies(self, key: str, reacting: set[str]) -> bool:
        needed = self.needs([key], at_start=False)
        has_time = self._holds(needed - self.starts.keys(), ("time", "delay"))
        is_known = all(n in self._elements or n in self.starts for n in needed)  # unlike rateOf
        return has_time or not is_known or any(n in reacting or n in self._rates for n in needed)

    def _start_species(
        self, species: Element, size: Term | None, is_amount: bool, is_constant: bool
    ) -> None:
        key, value, op = species.getId(), None, ""
        if species.isSetInitialAmount():
            value, op = number(species.getInitialAmount()), "" if is_amount else "divide"
        elif species.isSetInitialConcentration():
            value, op = number(species.getInitialConcentration()), "times" if is_amount else ""
        if value and size and op and key not in self.rules and key not in self.starts:
            value = operation(op, value, size)
            self.converters.update([size.value] * is_constant)
        self._start(key, species, value)

    def _change(self, species: Element, terms: list[Term]) -> Term:
        total = operation("plus", *terms)
        if factor := species.getConversionFactor() or self._model.getConversionFactor():
            self.weights.add(factor)
            return operation("times", name(factor), total)
        return total

    def _hold_as_amount(self, key: str, size: Term, change: Term | None, line: Line) -> None:
        """Where the volume changes, the amount is the state and the concentration an output."""
        amount = f"{key}.amount"
        start = self.starts.pop(key)
        is_converted = start.line == line and start.term.op == "divide"
        term = start.term.operands[0] if is_converted else operation("times", start.term, size)
        self.starts[amount] = start._replace(term=term)
        self.rules[key] = Formula(operation("divide", name(amount), size), line)
        self.outputs.append(key)
        dilution = operation("minus", operation("times", name(key), name(rate_name(size.value))))
        rate = operation("plus", name(rate_name(amount)), dilution)
        self.rules[rate_name(key)] = Formula(operation("divide", rate, size), line)
        if change:
            self._rates[amount] = Formula(change, line)

    def _read_rates(self) -> None:
        place = {key: index for index, key in enumerate(self._elements)}
        self.states += sorted(self._rates, key=lambda key: place[key.removesuffix(".amount")])
        for key, formula in list(self.rules.items()):
            if rate_name(key) not in self.rules:
                reason = (
                    "is not supported, since an assignment rule sets that variable. Write it out."
                )
                self.missing[rate_name(key)] = formula.line, reason
        for key, formula in self.starts.items():
            self.rules[rate_name(key)] = formula._replace(term=number(0))
        self.rules |= {rate_name(key): formula for key, formula in self._rates.items()}


def _participants(reaction: Element) -> list[tuple[Element, int]]:
    reactants = [(reference, -1) for reference in reaction.getListOfReactants()]
    return reactants + [(reference, 1) for reference in reaction.getListOfProducts()]


def _local_parameters(reaction: Element) -> list[Element]:
    law = reaction.getKineticLaw()
    return [] if law is None else [law.getParameter(i) for i in range(law.getNumParameters())]


def _value(parameter: Element) -> Term | None:
    return number(parameter.getValue()) if parameter.isSetValue() else None


def _net(signed: list[tuple[int, Term]]) -> Term:
    if all(count.op == "number" for _, count in signed):
        return number(sum(sign * count.value for sign, count in signed))
    return operation("plus", *(operation("times", number(sign), count) for sign, count in signed))
