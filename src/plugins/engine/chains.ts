import type { Extension } from "../../api/extension.ts";
import type { Hooks, Plugin } from "../../api/plugin.ts";
import type { ClientPlan } from "../../config/clients.ts";
import { Locator } from "../../config/document.ts";
import type { MethodEntry, PluginEntry } from "../../config/keys.ts";
import type { MethodPolicy } from "../../config/method-policy.ts";
import { formatPlace, Problems } from "../../files/problems.ts";
import { didYouMean } from "../../files/suggest.ts";
import type { Route } from "../../router/route.ts";
import { orderChain } from "./chain-order.ts";
import type { PluginHost } from "./host.ts";
import type { PluginLoad, ScopedEntry } from "./setup.ts";
import { DEFAULT_HOOK_TIMEOUT_MS, type Step, stepOf } from "./step.ts";

/** Whose chain it is. A member that is missing adds no plugins. */
export interface ChainOwner {
  readonly route?: Route | undefined;
  /** The client whose schema has the method, or else the one that gets the call. */
  readonly owner?: { readonly name: string } | undefined;
  readonly client?: { readonly name: string } | undefined;
  readonly policy?: MethodPolicy;
}

/** The plugins of each client, method and route. An entry makes one step, which all the chains that it is in share. */
export class Chains {
  /** The extensions' own handlers, which come before every chain. */
  readonly handlers: readonly Step[];
  private readonly load: PluginLoad;
  private readonly plugins: ReadonlyMap<string, Plugin>;
  private readonly steps: Map<ScopedEntry, Step | undefined> = new Map();
  private readonly filters: ScopedEntry[];
  private readonly globals: readonly ScopedEntry[];
  private readonly byMethod: Map<MethodEntry, readonly ScopedEntry[]> = new Map();
  private readonly byClient: Map<string | undefined, readonly ScopedEntry[]> = new Map();
  private readonly byRoute: Map<Route["entry"], readonly ScopedEntry[]> = new Map();

  static async plan(
    routes: readonly Route[],
    clients: ReadonlyMap<string, ClientPlan>,
    extensions: readonly Extension[],
    load: PluginLoad,
  ): Promise<Chains> {
    const chains = new Chains(clients, extensions, load);
    const plain = new Set<string>();
    for (const client of clients.values()) {
      const { expose, methods } = client.entry;
      if (expose || methods) plain.add(client.name);
      for (const { target_service = [] } of Object.values(methods ?? {}))
        for (const { service } of target_service) plain.add(service);
      await chains.addMethods(client);
    }
    for (const route of routes) {
      const { plugins, skip_plugins, request_buffering, response_buffering } = route.entry;
      if (!plugins && !skip_plugins && request_buffering !== false && response_buffering !== false)
        for (const { service } of route.targets) plain.add(service);
      else await chains.addRoute(route);
      if (load.pace.isDue) await load.pace.pauseIfDue();
    }
    for (const client of plain) {
      await chains.build(undefined, client);
      await load.pace.pauseIfDue();
    }
    if (load.configuration.listeners.some(({ openapi }) => openapi)) await chains.build(undefined, undefined);
    return chains;
  }

  private constructor(clients: ReadonlyMap<string, ClientPlan>, extensions: readonly Extension[], load: PluginLoad) {
    const { plugins, server } = load.configuration;
    this.globals = plugins.map((entry) => ({ ...entry, scope: "global" }));
    this.load = load;
    this.plugins = new Map(extensions.flatMap(({ plugins = [] }) => plugins).map((plugin) => [plugin.name, plugin]));
    this.handlers = extensions.flatMap(handlersOf);
    this.filters = [...new Set(server?.filter)].flatMap((name) =>
      server ? { name, at: server.at.in("filter"), scope: "global" } : [],
    );
    for (const { name, entry } of clients.values())
      this.byClient.set(name, located(entry.plugins, entry.at, `client ${name}`));
  }

  of(site: ChainOwner): Step[] {
    return this.stepsOf(this.entriesOf(site));
  }

  /** The step of every entry that is in use. */
  get all(): Step[] {
    return [...this.steps.values()].filter((step) => step !== undefined);
  }

  hasOwnGuards(route: Route): boolean {
    return this.ownGuards(route).length > 0;
  }

  /** Reports what is wrong with the order of a chain. */
  check(steps: readonly Step[], problems: Problems): void {
    const cors = steps.findIndex(({ name }) => name === "cors");
    const guard = steps.slice(0, Math.max(0, cors)).find(({ guards }) => guards);
    if (guard?.place !== undefined)
      problems.warn(
        guard.place,
        `"${guard.name}" runs before cors, so it meets browsers' preflights, and pages cannot read its refusals; list cors first`,
      );
  }

  /** The chain of the OpenAPI document, which has no route and no client. */
  global(): Step[] {
    return this.of({});
  }

  /** Puts the plugins to use: from now on they can log, and get what they keep. */
  start(host: PluginHost): void {
    this.load.runtime.host = host;
    host.retain(this.load.keptKeys);
    for (const start of this.load.starters) start();
  }

  private stepsOf(entries: readonly ScopedEntry[]): Step[] {
    if (!entries.every((entry) => this.steps.has(entry))) throw new Error("every chain is built at load");
    return entries.flatMap((entry) => this.steps.get(entry) ?? []);
  }

  private async addRoute(route: Route): Promise<void> {
    const { entry, targets, place } = route;
    const at = place instanceof Locator ? place : this.load.configuration.at;
    this.byRoute.set(
      entry,
      located(entry.plugins, at, `route ${route.id || [...route.verbs, ...route.hosts, route.label].join(" ")}`),
    );
    for (const name of entry.skip_plugins?.filter((each) => !this.plugins.has(each)) ?? [])
      this.load.problems.warn(at.in("skip_plugins"), this.noSuchPlugin(name));
    for (const { service } of targets) {
      await this.build(route, service);
      for (const step of this.of({ route, owner: { name: service } })) this.checkBuffering(step, entry, at);
    }
  }

  private checkBuffering({ name, hooks }: Step, route: Route["entry"], at: Locator): void {
    const needs = {
      request_buffering: hooks.needsRequestBody !== "form" && hooks.needsRequestBody,
      response_buffering: hooks.needsReplyBody,
    };
    for (const key of ["request_buffering", "response_buffering"] as const) {
      if (needs[key] && route[key] === false)
        this.load.problems.error(
          at.in(key),
          `the plugin "${name}" must hold this body; remove ${key}: false, or name the plugin in skip_plugins`,
        );
    }
  }

  private written(route: Route | undefined, client: string | undefined): ScopedEntry[] {
    return [...this.globals, ...(this.byClient.get(client) ?? []), ...this.ownEntries(route)];
  }

  private ownEntries(route: Route | undefined): readonly ScopedEntry[] {
    return (route && this.byRoute.get((route.coveredBy ?? route).entry)) ?? [];
  }

  private ownGuards(route: Route): ScopedEntry[] {
    const own = this.ownEntries(route);
    if (own.length === 0) return [];
    return this.entriesOf({ route }).filter((entry) => own.includes(entry) && this.plugins.get(entry.name)?.guards);
  }

  private entriesOf({ route, client, owner, policy }: ChainOwner): ScopedEntry[] {
    // Where another client gets the call, the owner's plugins still run, and win over that client's of the same name.
    const layerOf = (entry: MethodEntry): readonly ScopedEntry[] => this.byMethod.get(entry) ?? [];
    const owners = this.byClient.get(owner?.name) ?? [];
    const others =
      client === undefined || client.name === owner?.name
        ? []
        : (this.byClient.get(client.name) ?? []).filter(
            ({ name }) => !owners.some((entry) => entry.name === name && !entry.disable),
          );
    return orderChain({
      filters: this.filters,
      wide: [...this.globals, ...owners, ...others],
      methods: [
        ...(policy?.entries ?? []).map((entry) => ({ entries: layerOf(entry), skips: entry.skip_plugins })),
        ...(policy?.added ?? []).map((entry) => ({
          entries: layerOf(entry).filter(
            ({ name }) => !policy?.entries.flatMap(layerOf).some((own) => own.name === name),
          ),
          skips: [],
        })),
      ],
      route: this.ownEntries(route),
      routeSkips: route?.entry.skip_plugins,
      lenders: route?.lenders?.map((lender) => ({ guards: this.ownGuards(lender.route), names: lender.names })) ?? [],
      isGuard: ({ name }) => this.plugins.get(name)?.guards === true,
    });
  }

  private async addMethods({ name: client, entry: { methods = {}, at } }: ClientPlan): Promise<void> {
    for (const [pattern, entry] of Object.entries(methods)) {
      const entries = located(entry.plugins, at.in("methods", pattern), `method ${client} ${pattern}`);
      this.byMethod.set(entry, entries);
      for (const each of entries.filter(({ disable }) => !disable)) this.steps.set(each, await this.entryStep(each));
      for (const { name, at: place } of entries.filter(({ disable }) => disable))
        if (this.written(undefined, client).some((wider) => wider.name === name && !wider.disable))
          this.load.problems.warn(place, `"${name}" still runs, by a wider entry; use skip_plugins on the method`);
      for (const name of entry.skip_plugins?.filter((each) => !this.plugins.has(each)) ?? [])
        this.load.problems.error(at.in("methods", pattern, "skip_plugins"), this.noSuchPlugin(name));
    }
  }

  private noSuchPlugin(name: string): string {
    return `there is no plugin "${name}"${didYouMean(name, this.plugins.keys())}`;
  }

  private async build(route: Route | undefined, client: string | undefined): Promise<void> {
    const { problems } = this.load;
    const entries = this.entriesOf({ route, owner: client === undefined ? undefined : { name: client } });
    for (const entry of entries.filter((each) => !this.steps.has(each)))
      this.steps.set(entry, await (this.filters.includes(entry) ? this.filterStep(entry) : this.entryStep(entry)));
    for (const { name, at } of this.written(route, client).filter(({ disable }) => disable)) {
      const other = entries.find((entry) => entry.name === name && this.steps.get(entry));
      if (other !== undefined)
        problems.warn(
          at,
          `"${name}" still runs, by its entry at ${formatPlace(other.at)}; use skip_plugins on the route`,
        );
    }
    this.check(this.stepsOf(entries), problems);
  }

  private async entryStep(entry: ScopedEntry): Promise<Step | undefined> {
    const { name, type = "gateway", at } = entry;
    const plugin = this.plugins.get(name);
    if (plugin !== undefined && (type === "gateway" || type === "")) return stepOf(plugin, entry, this.load);
    const fix = `; if it is your own, name its file under modules${didYouMean(name, this.plugins.keys())}`;
    if (plugin === undefined) this.load.problems.error(at, `the plugin "${name}" is unknown${fix}`);
    else this.load.problems.error(at.in("type"), `type: expected gateway, got "${type}"`);
    return undefined;
  }

  /** A name in `server.filter` with no entry. It may be a filter of tRPC-Go's, or a plugin that only some routes set up. */
  private async filterStep(entry: ScopedEntry): Promise<Step | undefined> {
    const plugin = this.plugins.get(entry.name);
    if (plugin?.guards) return stepOf(plugin, entry, this.load);
    // With no props, cors would open the route to every origin.
    const runs = plugin !== undefined && plugin.name !== "cors";
    const trial = { ...this.load, problems: new Problems(this.load.problems.inputs) };
    const step = runs ? await stepOf(plugin, entry, trial) : undefined;
    const cause = plugin === undefined ? "there is no such plugin" : "on routes where no entry gives it props";
    if (step === undefined) this.load.problems.warn(entry.at, `the filter "${entry.name}" is not run: ${cause}`);
    return step;
  }
}

function located(entries: readonly PluginEntry[] = [], owner: Locator, scope: string): ScopedEntry[] {
  return entries.map((entry, index) => ({ ...entry, scope, at: owner.in("plugins", index) }));
}

function handlersOf(extension: Extension): Step[] {
  const { onError, onReply, needsReplyBody = false } = extension;
  if (onError === undefined && onReply === undefined) return [];
  const hooks: Hooks = {
    needsReplyBody: (_, { error }) => (error === undefined ? needsReplyBody : onError !== undefined),
    after: (call, reply) => (reply.error === undefined ? onReply : onError)?.call(extension, call, reply),
  };
  return [{ name: "handler", hooks, scope: "module", timeoutMs: DEFAULT_HOOK_TIMEOUT_MS }];
}
