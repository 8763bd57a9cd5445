"""Small SBML files as text, with formulas in libSBML's infix notation."""

from xml.sax.saxutils import escape

import libsbml

_LISTS = {
    "functionDefinition": "FunctionDefinitions",
    "unitDefinition": "UnitDefinitions",
    "compartment": "Compartments",
    "species": "Species",
    "parameter": "Parameters",
    "initialAssignment": "InitialAssignments",
    "Rule": "Rules",
    "constraint": "Constraints",
    "reaction": "Reactions",
    "event": "Events",
}


def tag(name, inside="", /, **attributes):
    values = {k: str(v).lower() if isinstance(v, bool) else v for k, v in attributes.items()}
    listed = "".join(f' {k}="{escape(str(v))}"' for k, v in values.items() if v is not None)
    return f"<{name}{listed}>{inside}</{name}>"


def math(formula):
    if formula.startswith("<"):
        return tag("math", formula, xmlns="http://www.w3.org/1998/Math/MathML")
    text = libsbml.writeMathMLToString(libsbml.parseL3Formula(formula))
    return " ".join(text.partition("?>")[2].split())


def document(*parts, level=3, version=2, root="", **attributes):
    """Each part has a line of its own."""
    lists = []
    for kind, plural in _LISTS.items():
        if found := [part for part in parts if part.endswith(f"{kind}>")]:
            lists.append(tag(f"listOf{plural}", "".join(f"\n{part}" for part in found)))
    space = f"http://www.sbml.org/sbml/level{level}/version{version}" + "/core" * (level == 3)
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        f'<sbml xmlns="{space}" level="{level}" version="{version}" {root}>'
        f"{tag('model', ''.join(lists), **attributes)}</sbml>"
    )


def compartment(name="cell", size=1, constant=True, **more):
    return tag("compartment", id=name, size=size, constant=constant, **more)


def species(name, concentration=None, inside="cell", **more):
    usual = {"hasOnlySubstanceUnits": False, "boundaryCondition": False, "constant": False}
    return tag(
        "species", id=name, compartment=inside, initialConcentration=concentration, **usual | more
    )


def parameter(name, value=None, constant=True):
    return tag("parameter", id=name, value=value, constant=constant)


def function(name, formula):
    return tag("functionDefinition", math(formula), id=name)


def initially(name, formula):
    return tag("initialAssignment", math(formula), symbol=name)


def rule(kind, name, formula):
    return tag(f"{kind}Rule", math(formula), variable=name)


def state(name, formula, start=1):
    return parameter(name, start, constant=False), rule("rate", name, formula)


def assigned(name, formula):
    return parameter(name, constant=False), rule("assignment", name, formula)


def reaction(name, reactants, products, law, local=None, **more):
    """The two sides map species to stoichiometries, or to all the attributes of a reference."""
    inside = ""
    for side, counts in {"Reactants": reactants, "Products": products}.items():
        given = {s: n if isinstance(n, dict) else {"stoichiometry": n} for s, n in counts.items()}
        listed = [tag("speciesReference", species=s, constant=True, **a) for s, a in given.items()]
        inside += tag(f"listOf{side}", "".join(listed)) if listed else ""
    own = "".join(tag("localParameter", id=k, value=v) for k, v in (local or {}).items())
    if law:
        inside += tag("kineticLaw", math(law) + (own and tag("listOfLocalParameters", own)))
    return tag("reaction", inside, id=name, reversible=False, **more)
