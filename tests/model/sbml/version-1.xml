<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model name="SIS" timeUnits="week">
    <notes>
      <body xmlns="http://www.w3.org/1999/xhtml" />
    </notes>
    <annotation>
      <epidemic xmlns="urn:epicalibrate:sbml" version="1" timeUnit="week" period="period">
        <infected id="I" />
        <newInfection id="infection" />
        <diseaseFree name="S" id="S_disease_free" />
        <outcome name="cases" id="infection" />
      </epidemic>
    </annotation>
    <listOfUnitDefinitions>
      <unitDefinition id="week">
        <listOfUnits>
          <unit kind="second" exponent="1" scale="0" multiplier="604800.0" />
        </listOfUnits>
      </unitDefinition>
    </listOfUnitDefinitions>
    <listOfCompartments>
      <compartment id="compartment" size="1" constant="true" />
    </listOfCompartments>
    <listOfSpecies>
      <species id="S" name="S" compartment="compartment" initialAmount="0.99" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" />
      <species id="I" name="I" compartment="compartment" initialAmount="0.01" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" />
    </listOfSpecies>
    <listOfParameters>
      <parameter id="beta" name="beta" constant="true" value="1.2" />
      <parameter id="gamma" name="gamma" constant="true" value="0.4" />
      <parameter id="period" name="period" constant="true" value="52.0" />
      <parameter id="S_disease_free" name="S_disease_free" constant="true" value="0.75" />
    </listOfParameters>
    <listOfReactions>
      <reaction id="infection" name="infection" reversible="false">
        <listOfReactants>
          <speciesReference species="S" stoichiometry="1" constant="true" />
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="I" stoichiometry="1" constant="true" />
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times />
              <ci>I</ci>
              <ci>S</ci>
              <ci>beta</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="recovery" name="recovery" reversible="false">
        <listOfReactants>
          <speciesReference species="I" stoichiometry="1" constant="true" />
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="S" stoichiometry="1" constant="true" />
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times />
              <ci>I</ci>
              <ci>gamma</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
