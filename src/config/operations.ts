import { validateHeaderName, validateHeaderValue } from "node:http";
import { availableParallelism } from "node:os";
import { ProblemFound, type Problems } from "../files/problems.ts";
import { type AdminPlan, planAdmin } from "./admin.ts";
import type { Configuration } from "./configuration.ts";
import { type OtelVariables, otelVariables, type Sampling } from "./otel-variables.ts";
import { parseRatio } from "./values.ts";

export interface TracingPlan extends Omit<OtelVariables, "disabledBy" | "endpoint" | "sampling"> {
  /** Where spans are posted. */
  readonly url: string;
  readonly headers: Readonly<Record<string, string>>;
  readonly sampling: Sampling;
}

export interface OperationsPlan {
  /** How many workers there are. With undefined, the calls are served in the process that was started. */
  readonly workers: number | undefined;
  readonly admin: AdminPlan | undefined;
  readonly tracing: TracingPlan | undefined;
}

const MAX_WORKERS = 256;

export function planOperations(configuration: Configuration, problems: Problems): OperationsPlan {
  return {
    workers: problems.attempt(() => workerCount(configuration)),
    admin: problems.attempt(() => planAdmin(configuration, problems)),
    tracing: problems.attempt(() => planTracing(configuration, problems)),
  };
}

function workerCount({ server }: Configuration): number | undefined {
  if (server?.workers === undefined) return undefined;
  const text = server.workers.trim().toLowerCase();
  const count = text === "auto" ? Math.min(availableParallelism(), MAX_WORKERS) : Number(text);
  if (Number.isInteger(count) && count >= 1 && count <= MAX_WORKERS) return count;
  throw new ProblemFound(
    server.at.in("workers"),
    `workers: expected auto or a whole number from 1 to ${MAX_WORKERS}, got "${server.workers}"`,
  );
}

function planTracing({ server }: Configuration, problems: Problems): TracingPlan | undefined {
  if (server?.tracing === undefined) return undefined;
  const { endpoint = "", headers = {}, sample_ratio: ratio, service_name: name } = server.tracing;
  const at = server.at.in("tracing");
  const { disabledBy, endpoint: given, sampling, ...variables } = otelVariables((text) => problems.warn(at, text));
  const isWritten = endpoint.trim() !== "";
  const text = isWritten ? endpoint : given?.url;
  if (text === undefined) {
    if (disabledBy === undefined) problems.warn(at, "tracing has no endpoint, so it is off");
    return undefined;
  }
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url === undefined || !/^https?:$/.test(url.protocol)) {
    const expected = "expected an OTLP/HTTP URL such as http://127.0.0.1:4318";
    if (isWritten) throw new ProblemFound(at.in("endpoint"), `endpoint: ${expected}`);
    problems.warn(at, `${given?.variable} is ignored, so tracing is off: ${expected}`);
    return undefined;
  }
  if (isWritten && url.pathname === "/") url.pathname = "/v1/traces";
  const sampleRatio = parseRatio(ratio ?? "1");
  if (sampleRatio === undefined)
    throw new ProblemFound(at.in("sample_ratio"), `sample_ratio: expected a number from 0 to 1, got "${ratio}"`);
  for (const [header, value] of Object.entries(headers)) {
    try {
      validateHeaderName(header);
      validateHeaderValue(header, value);
    } catch {
      throw new ProblemFound(at.in("headers", header), `"${header}" or its value cannot go in an HTTP header`);
    }
  }
  if (disabledBy !== undefined) return undefined;
  return {
    ...variables,
    url: url.href,
    headers,
    sampling: (ratio === undefined ? sampling : undefined) ?? { ratio: sampleRatio, followsParent: true },
    resource: name ? { ...variables.resource, "service.name": name } : variables.resource,
  };
}
