import type { IncomingMessage, ServerResponse } from "node:http";
import { VERSION } from "../files/package.ts";
import type { Gateway } from "../server/gateway.ts";
import type { Overview } from "./api.ts";
import { Catalog } from "./catalog.ts";
import { type Proposal, propose } from "./edit/editor.ts";
import { draftOf, filledIn } from "./edit/form.ts";
import { ConsoleError } from "./error.ts";
import * as inputs from "./inputs.ts";
import { methodDetail, methodEntries } from "./methods.ts";
import { trafficOf } from "./traffic.ts";
import { TryItProxy, tryItListenersOf, urlOf } from "./try-it-proxy.ts";

interface ApiRequest {
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  readonly query: URLSearchParams;
}

/** Serves one request of the console's API. What it returns is sent as JSON, unless it has answered by itself. */
export type ApiHandler = (exchange: ApiRequest) => object | undefined | Promise<object | undefined>;

const MOST_ROWS = 200;

/** The handlers of the console's API, by verb and name. `api.ts` has what they take and give. */
export function apiHandlersOf(gateway: Gateway): ReadonlyMap<string, ApiHandler> {
  const tryIt = new TryItProxy();
  // Weak, so that a console that was closed does not keep a plan that a reload has replaced.
  const catalogs = new WeakMap<object, Catalog>();
  const catalog = (): Catalog => {
    const current = catalogs.get(gateway.plan) ?? new Catalog(gateway.plan);
    catalogs.set(gateway.plan, current);
    return current;
  };
  const proposalIn = async (request: IncomingMessage): Promise<Proposal> => {
    if (!mayEdit(gateway)) throw new ConsoleError(403, "Editing is off; set server.admin.edit_routes to true.");
    return propose(await inputs.bodyOf(request, inputs.change), catalog(), {
      check: (drafts, problems) => gateway.generations.check(drafts, problems),
      isBehind: gateway.reloads.last?.ok === false,
    });
  };

  const endpoints: Record<string, ApiHandler> = {
    "GET overview": () => overviewOf(gateway, catalog()),
    "GET routes": ({ query }) => {
      const [offset, limit] = [inputs.countIn(query, "offset") ?? 0, inputs.countIn(query, "limit") ?? MOST_ROWS];
      return catalog().page(query.get("search") ?? "", offset, Math.min(limit, MOST_ROWS));
    },
    "POST explain": async ({ request }) => catalog().explain(await inputs.bodyOf(request, inputs.question)),
    "GET methods": () => methodEntries(gateway.plan),
    "GET method": ({ query }) => methodDetail(catalog(), query.get("client") ?? "", query.get("path") ?? ""),
    "POST call": async ({ request, response }) =>
      void tryIt.start(await inputs.bodyOf(request, inputs.trial), tryItListenersOf(gateway), response),
    "POST call-input": async ({ request }) => void (await tryIt.send(await inputs.bodyOf(request, inputs.trialInput))),
    "GET traffic": async () => trafficOf(await gateway.snapshot(), gateway.reloads.last, catalog().mask),
    "POST draft": async ({ request }) => {
      const { yaml, form } = await inputs.bodyOf(request, inputs.draft);
      return draftOf(form === undefined ? yaml : filledIn(yaml, form));
    },
    "POST review": async ({ request }) => (await proposalIn(request)).review,
    "POST apply": async ({ request }) => {
      const { write, source, line } = await proposalIn(request);
      await write();
      gateway.log.info({ source, line, from: request.socket.remoteAddress }, "a route was changed in the console");
      if (!(await gateway.reload()).ok)
        throw new ConsoleError(500, "The change is written, but the reload failed; Traffic shows why.");
      return undefined;
    },
  };
  return new Map(Object.entries(endpoints));
}

function mayEdit({ plan }: Gateway): boolean {
  return plan.configuration.server?.admin?.edit_routes === true;
}

function overviewOf(gateway: Gateway, { plan, generation, sources }: Catalog): Overview {
  return {
    version: VERSION,
    generation,
    routes: plan.router.routes.length,
    clients: [...new Set(plan.configuration.clients.flatMap(({ name }) => name ?? []))],
    listeners: tryItListenersOf(gateway).map(urlOf),
    mayEdit: mayEdit(gateway),
    sources: sources.map(({ origin }) => origin),
  };
}
