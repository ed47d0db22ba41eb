import { BridgeError } from "../../codecs/core/index.ts";
import type { Extension, ParameterLookup } from "../api/extension.ts";
import type { Registry } from "../api/registry.ts";
import { type ClientPlan, planClients } from "../config/clients.ts";
import type { Configuration } from "../config/configuration.ts";
import { type ListenerPlan, planListeners } from "../config/listeners.ts";
import { loadConfiguration, type Sources } from "../config/load.ts";
import { type OperationsPlan, planOperations } from "../config/operations.ts";
import { planRegistrations, type Registration } from "../config/registrations.ts";
import { warnOfUnappliedKeys } from "../config/unapplied-keys.ts";
import { Pace, type Pausable } from "../files/pace.ts";
import { formatProblem, Problems, sorted } from "../files/problems.ts";
import { Chains } from "../plugins/engine/chains.ts";
import { loadModules } from "../plugins/engine/modules.ts";
import { withRawRoutes } from "../router/raw.ts";
import { compileRoute, type Route } from "../router/route.ts";
import { warnOfMissingListeners, warnOfUnreachableRoutes } from "../router/unreachable.ts";
import { SchemaCache } from "../schema/cache.ts";
import type { Schema } from "../schema/load.ts";
import { warnOfBypasses } from "./bypass-checks.ts";
import { checkChains } from "./chain-checks.ts";
import { checkDoors } from "./door-checks.ts";
import { checkExposure, checkPatterns, warnOfLeftOutMethods } from "./exposure.ts";
import { checkHiddenFields, warnOfIgnoredRestrictions } from "./hiding-checks.ts";
import { checkMethods, withReflected } from "./method-checks.ts";
import { configurationOfText, type FrameworkSections, frameworkOf } from "./router-text.ts";
import { type Routers, routersOf } from "./routers.ts";
import { warnOfSets } from "./set-checks.ts";

/** A configuration that has passed every check. Making one opens no socket. */
export interface Plan extends Routers {
  readonly configuration: Configuration;
  readonly listeners: readonly ListenerPlan[];
  readonly clients: ReadonlyMap<string, ClientPlan>;
  readonly writtenRoutes: readonly Route[];
  readonly operations: OperationsPlan;
  readonly registrations: readonly Registration[];
  readonly registry: Registry;
  readonly chains: Chains;
  readonly lookup: ParameterLookup | undefined;
}

/** How a load shares the thread, and what it may take from the load before it. */
export interface LoadOptions {
  readonly pace: Pace;
  readonly schemas: SchemaCache;
}

/**
 * Throws one error that lists every problem. Warnings are left in `problems`.
 * `base` is left as it is: the plan has a registry of its own, with the configuration's modules added.
 */
export async function loadPlan(
  sources: Sources,
  base: Registry,
  problems: Problems,
  options: LoadOptions = { pace: new Pace("whole"), schemas: new SchemaCache() },
): Promise<Plan> {
  try {
    const configuration = await loadConfiguration(sources, problems, options.pace);
    const modules = await loadModules(configuration.modules, problems);
    // What a missing module would have added is unknown, so further checks would only mislead.
    if (modules.length < configuration.modules.length) problems.throwIfAny();
    const registry = base.copy();
    for (const { extension, version } of modules) registry.addModule(extension, version);
    const extensions = [...registry.extensions, ...modules.map(({ extension }) => extension)];
    return await planOf(configuration, { registry, extensions, mayReadFiles: true }, problems, options);
  } finally {
    problems.inputs.seal();
  }
}

/** The code that a configuration can name, and what that may do. */
interface Extensions {
  readonly registry: Registry;
  readonly extensions: readonly Extension[];
  readonly mayReadFiles: boolean;
}

async function planOf(
  configuration: Configuration,
  { registry, extensions, mayReadFiles }: Extensions,
  problems: Problems,
  { pace, schemas }: LoadOptions,
): Promise<Plan> {
  const listeners = planListeners(configuration, registry, problems);
  const isStrict = listeners.some(({ profile }) => profile.strictPolicy);
  if (isStrict) problems.refusePolicyWarnings();
  const clients = await pace.run(planClients(configuration, registry, problems, schemas));
  const compiled = await pace.run(compileRoutes(configuration, problems));
  const writtenRoutes = await pace.run(withRawRoutes(compiled, clients, listeners, problems));
  const operations = planOperations(configuration, problems);
  const registrations = planRegistrations(configuration, problems);
  const pluginNames = extensions.flatMap(({ plugins = [] }) => plugins.map(({ name }) => name));
  warnOfUnappliedKeys(configuration, { listeners, clients, selectors: registry.selectors, pluginNames }, problems);
  for (const client of clients.values()) {
    checkExposure(client, problems);
    warnOfSets(client, listeners, configuration, problems);
    checkHiddenFields(client, problems.error.bind(problems));
    warnOfIgnoredRestrictions(client, listeners, problems);
  }
  await checkMethods(writtenRoutes, clients, problems, pace);
  const checkRoutes = routeChecker(frameworkOf(configuration), { registry, extensions, mayReadFiles: false });
  const runtime = { mayReadFiles, checkRoutes, host: undefined };
  const load = { configuration, problems, pace, isStrict, keptKeys: new Set<string>(), starters: [], runtime };
  const chains = await Chains.plan(writtenRoutes, clients, extensions, load);
  problems.throwIfAny();

  const routers = await pace.run(routersOf(writtenRoutes, clients, listeners));
  const { router } = routers;
  await pace.run(warnOfUnreachableRoutes(router, problems));
  warnOfMissingListeners(writtenRoutes, listeners, problems);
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
  const plan: Plan = {
    configuration,
    listeners,
    clients,
    writtenRoutes,
    ...routers,
    operations,
    registrations,
    registry,
    chains,
    lookup: lookupOf(extensions),
  };
  const uneven = (isStrict ? problems.error : problems.warn).bind(problems);
  await pace.run(checkPolicy(plan, problems, { uneven, unidentified: problems.error.bind(problems) }));
  problems.throwIfAny();
  return plan;
}

function* compileRoutes({ routes, namedClients }: Configuration, problems: Problems): Pausable<Route[]> {
  const compiled: Route[] = [];
  for (const entry of routes) {
    const route = compileRoute(entry, namedClients, problems);
    if (route !== undefined) compiled.push(route);
    yield;
  }
  return compiled;
}

/** Plugins keep this, so it is made where it can close over no route and no schema. */
function routeChecker(framework: FrameworkSections, extensions: Extensions): (text: string) => Promise<string[]> {
  return async (text) => {
    const found = new Problems();
    const options = { pace: new Pace("sliced"), schemas: new SchemaCache() };
    try {
      await planOf(await configurationOfText(text, framework, found, options.pace), extensions, found, options);
    } catch (thrown) {
      if (!(thrown instanceof BridgeError)) throw thrown;
    }
    return sorted(found.errors).map((problem) => framework.secrets.mask(formatProblem(problem)));
  };
}

/** The last extension's answer counts. */
function lookupOf(extensions: readonly Extension[]): ParameterLookup | undefined {
  const lookups = extensions.flatMap(({ parameter }) => parameter ?? []);
  if (lookups.length === 0) return undefined;
  return (name, request) =>
    lookups.reduceRight<string | undefined>((found, lookup) => found ?? lookup(name, request), undefined);
}

/** The plan with the schemas that reflection has brought, by client. What those reveal goes to `problems`, as warnings. */
export function* withSchemas(
  plan: Plan,
  schemaOf: (client: string) => Schema | undefined,
  problems: Problems = new Problems(),
): Pausable<Plan> {
  if (![...plan.clients.values()].some(({ reflects }) => reflects)) return plan;
  const clients = new Map(
    [...plan.clients].map(([name, client]) => [name, client.reflects ? withReflected(client, schemaOf(name)) : client]),
  );
  const complete = { ...plan, clients, ...(yield* routersOf(plan.writtenRoutes, clients, plan.listeners)) };
  const warn = problems.warn.bind(problems);
  for (const client of [...clients.values()].filter(({ reflects }) => reflects)) {
    checkPatterns(client, warn);
    checkHiddenFields(client, warn);
    warnOfIgnoredRestrictions(client, plan.listeners, problems);
  }
  yield* checkPolicy(complete, problems, { uneven: warn, unidentified: warn });
  return complete;
}

/** `uneven` hears of a method that is open at one of its doors, and `unidentified` of a guard with no identity to judge. */
function* checkPolicy(
  plan: Plan,
  problems: Problems,
  report: Record<"uneven" | "unidentified", Problems["warn"]>,
): Pausable<void> {
  yield* warnOfLeftOutMethods(plan, problems);
  yield* checkDoors(plan, report.uneven, (steps) => plan.chains.check(steps, problems));
  yield* warnOfBypasses(plan, problems);
  yield* checkChains(plan, report.unidentified, problems);
}
