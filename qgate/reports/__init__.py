"""Reports made from signed records: HTML pages, FHIR bundles and a programme's figures."""
