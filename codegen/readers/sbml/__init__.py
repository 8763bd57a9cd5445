"""Read SBML files of Levels 2 and 3.

``document`` gives libSBML's model, ``mathml`` its syntax trees, ``network`` what each name means,
``translation`` SymPy, and ``reader`` the DDE. ``recognition`` needs neither libSBML nor SymPy.
"""
