import { afterEach, expect, test, vi } from "vitest";
import { proxyWith } from "../../../support/proxy.ts";

afterEach(() => vi.unstubAllEnvs());

const ENDPOINT = { endpoint: "http://127.0.0.1:4318" };

async function planned(variables, tracing) {
  for (const [name, value] of Object.entries(variables)) vi.stubEnv(`OTEL_${name}`, value);
  const { plan, warnings } = await proxyWith({ server: tracing && { tracing } });
  return { tracing: plan.operations.tracing, warnings };
}

test.each([
  [{ SDK_DISABLED: "TRUE" }, ENDPOINT],
  [{ SDK_DISABLED: "true" }, {}],
  [{ TRACES_EXPORTER: "none" }, ENDPOINT],
  [{ EXPORTER_OTLP_ENDPOINT: "http://127.0.0.1:1" }, undefined],
])("with %j and the section %j there is no tracing", async (variables, section) => {
  expect(await planned(variables, section)).toEqual({ tracing: undefined, warnings: [] });
});

test.each([
  [{ SDK_DISABLED: "false", TRACES_SAMPLER: "" }, {}, { sampling: { ratio: 1, followsParent: true } }],
  [{ TRACES_SAMPLER: "always_off" }, {}, { sampling: { ratio: 0, followsParent: false } }],
  [{ TRACES_SAMPLER: "Always_On" }, {}, { sampling: { ratio: 1, followsParent: false } }],
  [{ TRACES_SAMPLER: "parentbased_always_off" }, {}, { sampling: { ratio: 0, followsParent: true } }],
  [{ TRACES_SAMPLER: "parentbased_traceidratio", TRACES_SAMPLER_ARG: "0.25" }, {}, { sampling: { ratio: 0.25 } }],
  [{ TRACES_SAMPLER: "always_off" }, { sample_ratio: 0.5 }, { sampling: { ratio: 0.5, followsParent: true } }],
  [{ RESOURCE_ATTRIBUTES: " a = b%3Dc ,d=," }, {}, { resource: { a: "b=c", d: "" } }],
  [{ RESOURCE_ATTRIBUTES: "service.name=a", SERVICE_NAME: "b" }, {}, { resource: { "service.name": "b" } }],
  [{ SERVICE_NAME: "b" }, { service_name: "c" }, { resource: { "service.name": "c" } }],
  [{ EXPORTER_OTLP_ENDPOINT: "http://a/b/" }, {}, { url: "http://127.0.0.1:4318/v1/traces" }],
  [{ EXPORTER_OTLP_ENDPOINT: "http://a/b/" }, { endpoint: "" }, { url: "http://a/b/v1/traces" }],
  [
    { EXPORTER_OTLP_ENDPOINT: "http://a", EXPORTER_OTLP_TRACES_ENDPOINT: "http://b" },
    { endpoint: "" },
    { url: "http://b/" },
  ],
  [{ EXPORTER_OTLP_TIMEOUT: "1", EXPORTER_OTLP_TRACES_TIMEOUT: "2" }, {}, { exportTimeoutMs: 2 }],
  [{ BSP_MAX_QUEUE_SIZE: "9", ATTRIBUTE_VALUE_LENGTH_LIMIT: "8" }, {}, { maxQueueSize: 9, longestValue: 8 }],
])("%j with the keys %j", async (variables, keys, expected) => {
  expect(await planned(variables, { ...ENDPOINT, ...keys })).toMatchObject({ tracing: expected, warnings: [] });
});

test.each([
  ["SDK_DISABLED", "1"],
  ["TRACES_EXPORTER", "zipkin"],
  ["TRACES_SAMPLER_ARG", "2"],
  ["TRACES_SAMPLER", "xray"],
  ["RESOURCE_ATTRIBUTES", "a=b,c"],
  ["RESOURCE_ATTRIBUTES", "a=%zz"],
  ["EXPORTER_OTLP_PROTOCOL", "grpc"],
  ["BSP_SCHEDULE_DELAY", "1s"],
])("OTEL_%s=%s draws a warning, and changes nothing", async (name, value) => {
  const usual = (await planned({}, ENDPOINT)).tracing;
  const { tracing, warnings } = await planned({ TRACES_SAMPLER: "parentbased_traceidratio", [name]: value }, ENDPOINT);
  expect([tracing, warnings]).toEqual([usual, [expect.stringContaining(`OTEL_${name} is ignored`)]]);
});
