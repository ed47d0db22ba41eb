import type { Extension } from "../../api/extension.ts";
import type { Hooks, Plugin } from "../../api/plugin.ts";
import type { ClientPlan } from "../../config/clients.ts";
import { Locator } from "../../config/document.ts";
import type { PluginEntry } from "../../config/keys.ts";
import { formatPlace, Problems } from "../../files/problems.ts";
import { didYouMean } from "../../files/suggest.ts";
import type { Route } from "../../router/route.ts";
import type { PluginHost } from "./host.ts";
import type { Entry, Load } from "./setup.ts";
import { DEFAULT_HOOK_TIMEOUT_MS, type Step, stepOf } from "./step.ts";

/** The plugins of each route and client. An entry makes one step, which all the chains that it is in share. */
export class Chains {
  /** The extensions' own handlers, which come before every chain. */
  readonly handlers: readonly Step[];
  private readonly load: Load;
  private readonly plugins: ReadonlyMap<string, Plugin>;
  private readonly steps: Map<Entry, Step | undefined> = new Map();
  private readonly filters: Entry[];
  private readonly byClient: Map<string | undefined, readonly Entry[]> = new Map();
  private readonly byRoute: Map<Route["entry"], readonly Entry[]> = new Map();

  static async plan(
    routes: readonly Route[],
    clients: ReadonlyMap<string, ClientPlan>,
    extensions: readonly Extension[],
    load: Load,
  ): Promise<Chains> {
    const chains = new Chains(clients, extensions, load);
    const plain = new Set([...clients.values()].filter(({ entry }) => entry.expose).map(({ name }) => name));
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

  private constructor(clients: ReadonlyMap<string, ClientPlan>, extensions: readonly Extension[], load: Load) {
    const { plugins, server } = load.configuration;
    const global = plugins.map((entry) => ({ ...entry, scope: "global" }));
    this.load = load;
    this.plugins = new Map(extensions.flatMap(({ plugins = [] }) => plugins).map((plugin) => [plugin.name, plugin]));
    this.handlers = extensions.flatMap(handlersOf);
    this.filters = [...new Set(server?.filter)].flatMap((name) =>
      server ? { name, at: server.at.in("filter"), scope: "global" } : [],
    );
    this.byClient.set(undefined, global);
    for (const { name, entry } of clients.values())
      this.byClient.set(name, [...global, ...located(entry.plugins, entry.at, `client ${name}`)]);
  }

  of(route: Route, client: string): Step[] {
    return this.stepsOf(this.surviving(route, client));
  }

  /** For the OpenAPI document, which has no route and no client. */
  global(): Step[] {
    return this.stepsOf(this.surviving(undefined, undefined));
  }

  /** Puts the plugins to use: from now on they can log, and get what they keep. */
  start(host: PluginHost): void {
    this.load.runtime.host = host;
    host.retain(this.load.keptKeys);
  }

  private stepsOf(entries: readonly Entry[]): Step[] {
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
      this.load.problems.warn(
        at.in("skip_plugins"),
        `there is no plugin "${name}"${didYouMean(name, this.plugins.keys())}`,
      );
    for (const { service } of targets) {
      await this.build(route, service);
      for (const step of this.of(route, service)) this.checkBuffering(step, entry, at);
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

  private written(route: Route | undefined, client: string | undefined): Entry[] {
    return [...(this.byClient.get(client) ?? []), ...((route && this.byRoute.get(route.entry)) ?? [])];
  }

  /** Of each name the nearest entry, at its own place; but the names of `server.filter` first. */
  private surviving(route: Route | undefined, client: string | undefined): Entry[] {
    const enabled = this.written(route, client).filter(({ disable }) => !disable);
    const nearest = (name: string): Entry | undefined => enabled.findLast((entry) => entry.name === name);
    const front = this.filters.map((filter) => nearest(filter.name) ?? filter);
    const all = new Set([...front, ...enabled.filter((entry) => entry === nearest(entry.name))]);
    return [...all].filter(({ name }) => !route?.entry.skip_plugins?.includes(name));
  }

  private async build(route: Route | undefined, client: string | undefined): Promise<void> {
    const { problems } = this.load;
    const entries = this.surviving(route, client);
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
    const cors = entries.findIndex(({ name }) => name === "cors");
    const guard = entries.slice(0, Math.max(0, cors)).find(({ name }) => this.plugins.get(name)?.guards);
    if (guard !== undefined)
      problems.warn(
        guard.at,
        `"${guard.name}" runs before cors, so it meets browsers' preflights, and pages cannot read its refusals; list cors first`,
      );
  }

  private async entryStep(entry: Entry): Promise<Step | undefined> {
    const { name, type = "gateway", at } = entry;
    const plugin = this.plugins.get(name);
    if (plugin !== undefined && (type === "gateway" || type === "")) return stepOf(plugin, entry, this.load);
    const fix = `; if it is your own, name its file under modules${didYouMean(name, this.plugins.keys())}`;
    if (plugin === undefined) this.load.problems.error(at, `the plugin "${name}" is unknown${fix}`);
    else this.load.problems.error(at.in("type"), `type: expected gateway, got "${type}"`);
    return undefined;
  }

  /** A name in `server.filter` with no entry. It may be a filter of tRPC-Go's, or a plugin that only some routes set up. */
  private async filterStep(entry: Entry): Promise<Step | undefined> {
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

function located(entries: readonly PluginEntry[] = [], owner: Locator, scope: string): Entry[] {
  return entries.map((entry, index) => ({ ...entry, scope, at: owner.in("plugins", index) }));
}

function handlersOf(extension: Extension): Step[] {
  const { onError, onReply, needsReplyBody = false } = extension;
  if (onError === undefined && onReply === undefined) return [];
  const hooks: Hooks = {
    needsReplyBody: (_, { error }) => (error === undefined ? needsReplyBody : onError !== undefined),
    after: (call, reply) => (reply.error === undefined ? onReply : onError)?.call(extension, call, reply),
  };
  return [{ name: "handler", hooks, timeoutMs: DEFAULT_HOOK_TIMEOUT_MS }];
}
