import type { ListenerPlan } from "../../config/listeners.ts";
import { commentOf } from "../comments.ts";
import { byService, type Endpoint, plainFirst } from "../endpoints.ts";
import { Namer, shortOrLong } from "../names.ts";
import { Components } from "./components.ts";
import { ERROR_NAME, errorResponse, errorSchema } from "./errors.ts";
import { documentedVerbs, operationOf } from "./operation.ts";
import { openApiPath, wildcardNames } from "./parameters.ts";

export interface About {
  readonly title?: string;
  readonly version?: string;
  readonly servers?: readonly string[];
}

/** OpenAPI 3.1 has no place for any other. */
const VERBS: readonly string[] = ["GET", "PUT", "POST", "DELETE", "OPTIONS", "HEAD", "PATCH", "TRACE"];
const SERVICES_IN_TITLE = 3;
const NO_WILDCARDS: ReadonlyMap<number, string> = new Map();

export function openApiDocument(
  endpoints: readonly Endpoint[],
  listener: ListenerPlan | undefined,
  about: About,
): object {
  const services = [...byService(endpoints).keys()];
  const components = new Components((endpoints.find(({ rest }) => !rest) ?? endpoints[0])?.json, [ERROR_NAME]);
  const paths = pathsOf(plainFirst(endpoints), components);
  const title =
    services
      .slice(0, SERVICES_IN_TITLE)
      .map(({ name }) => name)
      .join(", ") || "No services";
  return {
    openapi: "3.1.0",
    info: {
      title: about.title ?? (services.length > SERVICES_IN_TITLE ? `${title} and more` : title),
      version: about.version ?? "1.0.0",
    },
    servers: about.servers?.map((url) => ({ url })),
    tags: services.map((service) => ({ name: service.typeName, description: commentOf(service) || undefined })),
    paths,
    components: {
      responses: { [ERROR_NAME]: errorResponse(listener?.profile.errorsInHeaders ?? false) },
      schemas: { [ERROR_NAME]: errorSchema(listener?.options.errorFormat), ...components.schemas() },
    },
  };
}

function pathsOf(endpoints: readonly Endpoint[], components: Components): object {
  const operationIds = new Namer("_");
  const baseIds = shortOrLong(endpoints, ({ method: { service, descriptor } }) => [
    `${descriptor.parent.name}_${descriptor.name}`,
    `${service}_${descriptor.name}`,
  ]);
  // Paths that differ only in the names of their parameters are one path, which has the names of the first.
  const items = new Map<
    string,
    { path: string; names: ReadonlyMap<number, string>; operations: Map<string, object> }
  >();
  for (const [endpoint, baseId] of baseIds) {
    const template = endpoint.rest?.template;
    const names = template ? wildcardNames(template) : NO_WILDCARDS;
    const path = template ? openApiPath(template, names) : endpoint.path;
    const key = path.replace(/\{[^}]*\}/g, "{}");
    const item = items.get(key) ?? { path, names, operations: new Map<string, object>() };
    for (const verb of documentedVerbs(endpoint)) {
      if (!VERBS.includes(verb) || item.operations.has(verb.toLowerCase())) continue;
      const operation = operationOf(endpoint, verb, item.names, components);
      item.operations.set(verb.toLowerCase(), { operationId: operationIds.take(baseId), ...operation });
      items.set(key, item);
    }
  }
  return Object.fromEntries([...items.values()].map(({ path, operations }) => [path, Object.fromEntries(operations)]));
}
