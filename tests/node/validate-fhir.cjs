// Reads a JSON list of FHIR R4 resources from stdin, and prints a list of problems for each.
const { readFileSync } = require("node:fs");
const { indexStructureDefinitionBundle, validateResource } = require("@medplum/core");
const { readJson } = require("@medplum/definitions");

for (const name of ["types", "resources"]) {
  indexStructureDefinitionBundle(readJson(`fhir/r4/profiles-${name}.json`));
}

function problems(resource) {
  let issues;
  try {
    issues = validateResource(resource);
  } catch (error) {
    if (!error.outcome) throw error;
    issues = error.outcome.issue;
  }
  return [
    ...issues.map((issue) => `${issue.severity}: ${issue.expression}: ${issue.details.text}`),
    // A resource's own invariants are not checked while it is inside a bundle.
    ...(resource.entry ?? []).flatMap((entry) => problems(entry.resource)),
  ];
}

// Medplum checks the type of a reference's target only when it is written as Type/id.
function withTypedReference(_key, value) {
  if (!value?.reference) return value;
  return { ...value, reference: value.reference.replace("urn:uuid:", `${value.type}/`) };
}

console.log(JSON.stringify(JSON.parse(readFileSync(0, "utf8"), withTypedReference).map(problems)));
