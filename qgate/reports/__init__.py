"""What people and other systems read: pages, FHIR bundles and a programme's figures."""
