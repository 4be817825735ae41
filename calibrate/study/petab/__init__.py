"""PEtab problems (Schmiester and others 2021), read as studies. Only the modules within need the extra `sbml`."""
