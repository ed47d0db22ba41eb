import { createHash, randomUUID } from "node:crypto";
import { setImmediate as letOthersRun } from "node:timers/promises";
import { stringify } from "yaml";
import { lazy } from "../../codecs/util/index.ts";
import { type Document, isMap, Locator } from "../config/document.ts";
import { displayPath } from "../files/problems.ts";
import type { Mask, Secret } from "../files/secrets.ts";
import type { Store } from "../files/store.ts";
import type { Route } from "../router/route.ts";
import type { Plan } from "../server/plan.ts";
import type { ExplainAnswer, Origin, Question, RoutePage, RouteReport, RouteRow } from "./api.ts";
import { Concealed } from "./edit/credentials.ts";
import { fileStore } from "./edit/file-store.ts";
import { RouteList } from "./edit/route-list.ts";
import { explanationOf } from "./explanation.ts";
import { reportOf } from "./route-report.ts";
import { masked, maskOfVariables } from "./variables.ts";

const MOST_LOSERS = 50;
/** A few milliseconds of work. Calls are being served meanwhile. */
const ROUTES_AT_A_TIME = 100;
/** An alias can bring in a variable from anywhere in its file. */
const MAY_HAVE_ALIAS: RegExp = /[\s[,]\*\S/;

/** A file or an etcd value that holds routes, or could. */
export interface RouteSource {
  /** The source's absolute path, or its name in etcd. */
  readonly name: string;
  readonly text: string;
  readonly origin: Origin;
  readonly store: Pick<Store, "read" | "replace">;
  /** Masks the values of all the source's variables. */
  readonly mask: Mask;
  /**
   * The source's routes. Undefined if its text does not show one item for each, as when an alias stands for the list.
   */
  list(): Promise<RouteList | undefined>;
}

/** The routes of one plan as the console shows them: as written, with no variable's value and no credential. */
export class Catalog {
  readonly plan: Plan;
  readonly generation: string = randomUUID();
  /** Masks every variable's value, for text that may quote any part of the configuration. */
  readonly mask: Mask;
  private readonly fileSecrets: readonly Secret[];
  private readonly sourcesByDocument: Map<Document, RouteSource> = new Map();
  private readonly searchTexts: () => Promise<string[]> = lazy(async () => {
    const texts: string[] = [];
    for (const route of this.plan.router.routes)
      if (texts.push(searchTextOf(await this.reportOf(route))) % ROUTES_AT_A_TIME === 0) await letOthersRun();
    return texts;
  });

  constructor(plan: Plan) {
    this.plan = plan;
    const { routes, clients, server, listeners, secrets } = plan.configuration;
    this.fileSecrets = secrets.ofFiles;
    for (const document of new Set([...routes, ...clients].map(({ at }) => at.document))) {
      if (document.text !== undefined)
        this.sourcesByDocument.set(document, sourceOf(document, document.text, this.fileSecrets));
    }
    const others = [server, ...listeners].map((entry) => entry?.at.document.text ?? "");
    this.mask = maskOfVariables([...new Set(others), ...this.sources.map(({ text }) => text)], this.fileSecrets);
  }

  get sources(): RouteSource[] {
    return [...this.sourcesByDocument.values()];
  }

  /** The routes that have every word of `search`. */
  async page(search: string, offset: number, limit: number): Promise<RoutePage> {
    const words = search.toLowerCase().match(/\S+/g) ?? [];
    const texts = words.length > 0 ? await this.searchTexts() : [];
    const found = this.plan.router.routes.filter((_, index) => words.every((word) => texts[index]?.includes(word)));
    const rows = await Promise.all(found.slice(offset, offset + limit).map((route) => this.rowOf(route)));
    return { found: found.length, rows };
  }

  async explain(question: Question): Promise<ExplainAnswer> {
    const { route, binding: _binding, targets, lost, ...rest } = explanationOf(question, this.plan);
    const mask = route === undefined ? String : await this.maskOf(route);
    const shown = lost.slice(0, MOST_LOSERS).map(async ({ route: loser, reason }) => ({
      route: await this.rowOf(loser),
      // A reason may name the route that came first, too.
      reason: this.mask(reason),
    }));
    return {
      ...rest,
      route: route && (await this.rowOf(route)),
      targets: masked(targets, mask),
      lost: await Promise.all(shown),
      lostCount: lost.length,
    };
  }

  /** Masks only the route's own variables, so that a common word in one route's does not blot the other routes. */
  async maskOf(route: Route): Promise<Mask> {
    const { source, text } = await this.writtenOf(route);
    if (source === undefined) return String;
    return text === undefined || MAY_HAVE_ALIAS.test(text) ? source.mask : maskOfVariables([text], this.fileSecrets);
  }

  private async reportOf(route: Route): Promise<RouteReport> {
    const report = reportOf(route, this.plan);
    const mask = await this.maskOf(route);
    return { ...masked(report, mask), kind: report.kind, file: report.file };
  }

  private async rowOf(route: Route): Promise<RouteRow> {
    const { source, index, text } = await this.writtenOf(route);
    const entry = masked({ ...route.entry, at: undefined }, await this.maskOf(route));
    const yaml = new Concealed(text ?? stringify([entry], { lineWidth: 0 })).text;
    const origin = source !== undefined && text !== undefined ? { ...source.origin, index } : undefined;
    return { ...(await this.reportOf(route)), yaml, origin };
  }

  private async writtenOf({
    place,
    exposedBy,
  }: Route): Promise<{ source?: RouteSource; index?: number; text?: string }> {
    if (exposedBy !== undefined || !(place instanceof Locator)) return {};
    const source = this.sourcesByDocument.get(place.document);
    const index = Number(place.path[1]);
    return { source, index, text: (await source?.list())?.item(index) };
  }
}

export function versionOf(text: string): string {
  return createHash("sha256").update(text).digest("base64url");
}

function sourceOf(document: Document, text: string, fileSecrets: readonly Secret[]): RouteSource {
  const { file: name } = document;
  const { router } = isMap(document.value) ? document.value : {};
  return {
    name,
    text,
    origin: { source: displayPath(name), version: versionOf(text) },
    store: document.store ?? fileStore(name),
    mask: maskOfVariables([text], fileSecrets),
    list: lazy(async () => {
      const list = await RouteList.of(text);
      return list.length === (Array.isArray(router) ? router.length : 0) ? list : undefined;
    }),
  };
}

function searchTextOf({ id, kind, match, verbs, hosts, rule, rpc, targets, file, line }: RouteReport): string {
  const conditions = rule?.conditions?.map(({ key, val }) => [key, val]);
  const ends = targets.map(({ service, protocol, rewrite, plugins }) => [service, protocol, rewrite, plugins]);
  const path = typeof match === "string" ? match : JSON.stringify(match);
  return [id, kind, path, verbs, hosts, conditions, rpc, ends, `${file}:${line}`].flat(3).join(" ").toLowerCase();
}
