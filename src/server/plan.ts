import { BridgeError } from "../../codecs/error.ts";
import type { Extension, ParameterLookup } from "../../codecs/extension.ts";
import type { Registry } from "../../codecs/registry.ts";
import { type ClientPlan, planClients } from "../config/clients.ts";
import type { Configuration } from "../config/configuration.ts";
import type { Flags } from "../config/flags.ts";
import { type ListenerPlan, planListeners } from "../config/listeners.ts";
import { loadConfiguration } from "../config/load.ts";
import { type OperationsPlan, planOperations } from "../config/operations.ts";
import { planRegistrations, type Registration } from "../config/registrations.ts";
import { formatProblem, Problems, sorted } from "../files/problems.ts";
import { Chains } from "../plugins/chains.ts";
import { loadModules } from "../plugins/modules.ts";
import { withRawRoutes } from "../router/raw.ts";
import { compileRoute, type Route } from "../router/route.ts";
import { Router } from "../router/router.ts";
import { warnOfUnreachableRoutes } from "../router/unreachable.ts";
import type { Schema } from "../schema/load.ts";
import { checkExposure, exposedRoutes } from "./exposure.ts";
import { checkMethods, withMethod, withReflected } from "./method-checks.ts";
import { configurationOfText } from "./router-text.ts";

/** A configuration that has passed every check. Making one opens no socket. */
export interface Plan {
  readonly configuration: Configuration;
  readonly listeners: readonly ListenerPlan[];
  readonly clients: ReadonlyMap<string, ClientPlan>;
  readonly writtenRoutes: readonly Route[];
  readonly router: Router;
  readonly operations: OperationsPlan;
  readonly registrations: readonly Registration[];
  readonly registry: Registry;
  readonly chains: Chains;
  readonly lookup: ParameterLookup | undefined;
  /** The names of the plugins that a call of this route and client passes, in order. */
  pluginsOf(route: Route, client: string): readonly string[];
}

/** Throws one error that lists every problem. Warnings are left in `problems`. */
export async function loadPlan(flags: Flags, registry: Registry, problems: Problems): Promise<Plan> {
  const configuration = await loadConfiguration(flags, problems);
  const modules = await loadModules(configuration.modules, problems);
  // What a missing module would have added is unknown, so further checks would only mislead.
  if (modules.length < configuration.modules.length) problems.throwIfAny();
  for (const module of modules) registry.addCodecs(module);
  return planOf(configuration, registry, [...registry.extensions, ...modules], problems, true);
}

async function planOf(
  configuration: Configuration,
  registry: Registry,
  extensions: readonly Extension[],
  problems: Problems,
  mayReadFiles: boolean,
): Promise<Plan> {
  const listeners = planListeners(configuration, registry, problems);
  const clients = planClients(configuration, registry, problems);
  const compiled = configuration.routes.flatMap(
    (entry) => compileRoute(entry, configuration.namedClients, problems) ?? [],
  );
  const writtenRoutes = withRawRoutes(compiled, clients, listeners, problems);
  const operations = planOperations(configuration, problems);
  const registrations = planRegistrations(configuration, problems);
  for (const client of clients.values()) checkExposure(client, problems);
  await checkMethods(writtenRoutes, clients, problems);
  const checkRoutes = async (text: string): Promise<string[]> => {
    const found = new Problems();
    try {
      await planOf(await configurationOfText(text, configuration, found), registry, extensions, found, false);
    } catch (thrown) {
      if (!(thrown instanceof BridgeError)) throw thrown;
    }
    return sorted(found.errors).map(formatProblem);
  };
  const load = { configuration, problems, mayReadFiles, checkRoutes, keptKeys: new Set<string>(), host: undefined };
  const chains = await Chains.plan(writtenRoutes, clients, extensions, load);
  problems.throwIfAny();

  const router = routerOf(writtenRoutes, clients);
  warnOfUnreachableRoutes(router, problems);
  // Also what a file that is still being written often looks like.
  if (router.routes.length === 0 && ![...clients.values()].some(({ reflects }) => reflects)) {
    problems.error(
      configuration.at,
      "there are no routes; add some under router, or expose a client whose .proto files declare a service",
    );
  }
  if (listeners.length === 0)
    problems.error(
      configuration.server?.at ?? configuration.at,
      "there is no listener; add one under server.service, or pass --listen",
    );
  problems.throwIfAny();
  return {
    configuration,
    listeners,
    clients,
    writtenRoutes,
    router,
    operations,
    registrations,
    registry,
    chains,
    lookup: lookupOf(extensions),
    pluginsOf: (route, client) => chains.of(route, client).map(({ name }) => name),
  };
}

/** The last extension's answer counts. */
function lookupOf(extensions: readonly Extension[]): ParameterLookup | undefined {
  const lookups = extensions.flatMap(({ parameter }) => parameter ?? []);
  if (lookups.length === 0) return undefined;
  return (name, request) =>
    lookups.reduceRight<string | undefined>((found, lookup) => found ?? lookup(name, request), undefined);
}

/** The plan with the schemas that reflection has brought, by client. */
export function withSchemas(plan: Plan, schemaOf: (client: string) => Schema | undefined): Plan {
  if (![...plan.clients.values()].some(({ reflects }) => reflects)) return plan;
  const clients = new Map(
    [...plan.clients].map(([name, client]) => [name, client.reflects ? withReflected(client, schemaOf(name)) : client]),
  );
  return { ...plan, clients, router: routerOf(plan.writtenRoutes, clients) };
}

/** Exposed routes come last, so a written route with the same path wins. */
function routerOf(written: readonly Route[], clients: Plan["clients"]): Router {
  const exposed = [...clients.values()].flatMap(exposedRoutes);
  return new Router([...written.map((route) => withMethod(route, clients)), ...exposed]);
}
