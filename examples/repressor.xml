<?xml version="1.0" encoding="UTF-8"?>
<!-- A protein P represses the transcription of its own mRNA M, after a delay. -->
<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4">
  <model id="repressor">
    <listOfUnitDefinitions>
      <unitDefinition id="time">
        <listOfUnits><unit kind="second" multiplier="60"/></listOfUnits>
      </unitDefinition>
    </listOfUnitDefinitions>
    <listOfCompartments><compartment id="cell" size="1"/></listOfCompartments>
    <listOfSpecies>
      <species id="M" compartment="cell" initialConcentration="3"/>
      <species id="P" compartment="cell" initialConcentration="100"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="tau" value="25"/>
      <parameter id="K" value="100"/>
      <parameter id="activity" constant="false"/>
    </listOfParameters>
    <listOfRules>
      <assignmentRule variable="activity">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply><divide/>
            <cn>1</cn>
            <apply><plus/>
              <cn>1</cn>
              <apply><power/><apply><divide/><ci>P</ci><ci>K</ci></apply><cn>5</cn></apply>
            </apply>
          </apply>
        </math>
      </assignmentRule>
    </listOfRules>
    <listOfReactions>
      <reaction id="transcription" reversible="false">
        <listOfProducts><speciesReference species="M"/></listOfProducts>
        <listOfModifiers><modifierSpeciesReference species="P"/></listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/delay">delay</csymbol>
              <ci>activity</ci><ci>tau</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="translation" reversible="false">
        <listOfProducts><speciesReference species="P"/></listOfProducts>
        <listOfModifiers><modifierSpeciesReference species="M"/></listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply><times/><ci>cell</ci><ci>M</ci></apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="decay" reversible="false">
        <listOfReactants><speciesReference species="M"/></listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply><times/><ci>cell</ci><ci>k</ci><ci>M</ci></apply>
          </math>
          <listOfParameters><parameter id="k" value="0.03"/></listOfParameters>
        </kineticLaw>
      </reaction>
      <reaction id="proteolysis" reversible="false">
        <listOfReactants><speciesReference species="P"/></listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply><times/><ci>cell</ci><ci>k</ci><ci>P</ci></apply>
          </math>
          <listOfParameters><parameter id="k" value="0.03"/></listOfParameters>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
