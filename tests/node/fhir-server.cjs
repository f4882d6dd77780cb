// Serves Medplum's FHIR router, with its store in memory, on a free loopback port, which it prints.
const { createServer } = require("node:http");
const { text } = require("node:stream/consumers");
const core = require("@medplum/core");
const { readJson } = require("@medplum/definitions");
const { FhirRouter, MemoryRepository } = require("@medplum/fhir-router");

for (const name of ["types", "resources"]) {
  core.indexStructureDefinitionBundle(readJson(`fhir/r4/profiles-${name}.json`));
}
core.indexSearchParameterBundle(readJson("fhir/r4/search-parameters.json"));
const [router, repository] = [new FhirRouter(), new MemoryRepository()];

const server = createServer(async (request, response) => {
  const sent = await text(request);
  const [outcome, resource] = await router.handleRequest(
    {
      method: request.method,
      url: request.url.replace(/^\/fhir\/?/, "/"),
      body: sent ? JSON.parse(sent) : undefined,
      pathname: "",
      params: {},
      query: {},
      config: { transactions: true },
    },
    repository,
  );
  response.writeHead(core.getStatus(outcome), { "Content-Type": "application/fhir+json" });
  response.end(JSON.stringify(resource ?? outcome));
});
server.listen(0, "127.0.0.1", () => console.log(server.address().port));
