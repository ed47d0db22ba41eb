import type { ClientPlan } from "../config/clients.ts";
import { type MethodPolicy, policyOf } from "../config/method-policy.ts";
import type { Method } from "../schema/methods.ts";
import { isRestricted, restrictionsIn } from "../schema/visibility.ts";
import type { Route, Target } from "./route.ts";
import type { Weighted } from "./target.ts";

/** Where the calls of one method go by one route, and whose policy they meet. */
export interface MethodTarget {
  readonly route: Route;
  /** The client whose schema has the method. Its policy holds whichever backend gets the call. */
  readonly owner: ClientPlan;
  /** The client that gets the call. It is the owner unless a route or `methods` names another. */
  readonly client: ClientPlan;
  readonly method: Method | undefined;
  readonly policy: MethodPolicy;
}

type Clients = ReadonlyMap<string, ClientPlan>;

/** A canary that shares a route with a client that has a policy stands in for it, or its share would escape that policy. */
export function ownerOf(route: Route, { service }: Target, clients: Clients): ClientPlan {
  const own = clientNamed(route.exposedBy ?? service, clients);
  if (route.exposedBy !== undefined || route.targets.length === 1 || own.entry.expose || hasPolicy(own)) return own;
  const siblings = route.targets.map((target) => clientNamed(target.service, clients));
  return siblings.find((each) => hasPolicy(each) || (own.entry.proto === undefined && hasRestrictions(each))) ?? own;
}

export function hasPolicy({ entry }: ClientPlan): boolean {
  return entry.methods !== undefined || entry.hidden_fields !== undefined;
}

function hasRestrictions({ schema }: ClientPlan): boolean {
  if (schema === undefined) return false;
  const { fields, values } = restrictionsIn(schema.registry);
  return fields.length + values.length > 0 || schema.methods.some(isRestricted);
}

/** The method's own targets, which stand in for its owner. Undefined if it has none, or the route chose another client. */
export function methodTargetsOf(
  owner: ClientPlan,
  { service }: Target,
  method: Method | undefined,
): Weighted | undefined {
  const { target_service = [], hash_key } = policyOf(owner, method);
  const [first, ...rest] = target_service.map((each) => ({ weight: 0, ...each, rewrite: "", strip: false }));
  return first === undefined || service !== owner.name ? undefined : { targets: [first, ...rest], entry: { hash_key } };
}

export function methodTarget(
  route: Route,
  owner: ClientPlan,
  service: string,
  method: Method | undefined,
  clients: Clients,
): MethodTarget {
  const own = policyOf(owner, method);
  if (service === owner.name) return { route, owner, client: owner, method, policy: own };
  const target = clientNamed(service, clients);
  const other = policyOf(target, method);
  // The other client may add to what protects the method, but may lift none of it.
  const added = other.entries.filter((entry) => entry.plugins !== undefined);
  const policy = { ...own, hidden: own.hidden || other.hidden, added };
  return { route, owner, client: servedBy(owner, target), method, policy };
}

/** The target's connection, with the owner's schema and the owner's say in what callers send and see. */
function servedBy({ schema, entry: own }: ClientPlan, target: ClientPlan): ClientPlan {
  const { entry } = target;
  return {
    ...target,
    schema,
    entry: {
      ...entry,
      methods: own.methods,
      validate: own.validate || entry.validate,
      json: own.json ?? entry.json,
      error_status: { ...entry.error_status, ...own.error_status },
      hidden_fields: [...(own.hidden_fields ?? []), ...(entry.hidden_fields ?? [])],
    },
  };
}

function clientNamed(name: string, clients: Clients): ClientPlan {
  const client = clients.get(name);
  if (client === undefined) throw new Error(`a route names the client ${name}, which its plan lacks`);
  return client;
}
