/** What the page and its server say to each other. It imports nothing, as both a browser and Node read it. */

/** A route as `routes --json` prints it. */
export interface RouteReport {
  readonly id?: string;
  readonly kind: string;
  /** The route's path, or its `match` block. */
  readonly match: string | object;
  readonly verbs: readonly string[];
  readonly hosts: readonly string[];
  readonly rule?: {
    readonly conditions?: readonly { readonly key?: string; readonly oper?: string; readonly val?: string }[];
    readonly expression?: string;
  };
  readonly rpc?: string;
  /** The route's binding, if it is a REST rule. */
  readonly rest?: RestKeys;
  readonly targets: readonly TargetReport[];
  readonly file: string;
  readonly line?: number;
}

interface RestKeys {
  readonly body?: string;
  readonly response_body?: string;
}

export interface TargetReport {
  readonly service: string;
  readonly protocol?: string;
  readonly weight: number;
  readonly rewrite?: string;
  readonly strip_path: boolean;
  readonly plugins: readonly string[];
}

/** A request that is only described, as to curl. */
export interface Question {
  readonly url: string;
  readonly verb?: string;
  /** The request's headers, each as `name: value`. */
  readonly headers: readonly string[];
  readonly body?: string;
}

/** Where a request goes, if this target gets it. */
export interface ExplainedTarget {
  readonly service: string;
  readonly protocol?: string;
  /** The target's share of the calls, from 0 to 1. */
  readonly share: number;
  readonly path: string;
  readonly rpc?: string;
  /** The method is hidden, so the call is answered as one of an unknown method. */
  readonly hidden?: boolean;
  readonly plugins: readonly string[];
  /** The same plugins, each with where its entry stands. */
  readonly chain: readonly {
    readonly name: string;
    readonly from: string;
    readonly file?: string;
    readonly line?: number;
  }[];
}

export interface RequestExplanation<Route> {
  readonly request: { readonly verb: string; readonly host: string; readonly path: string };
  readonly route: Route | undefined;
  /** The exposed route that names the method, where `route` is a written one that covers it. */
  readonly binding?: Route | undefined;
  readonly redirected: boolean;
  readonly targets: readonly ExplainedTarget[];
  readonly lost: readonly { readonly route: Route; readonly reason: string }[];
}

/** The body of every answer whose status is not 200. */
export interface ApiFailure {
  readonly message: string;
}

export interface Overview {
  readonly version: string;
  /** Changes whenever the routes or schemas may have. */
  readonly generation: string;
  readonly routes: number;
  /** Also those that no route has yet. */
  readonly clients: readonly string[];
  /** The base URLs of the listeners that speak HTTP. */
  readonly listeners: readonly string[];
  readonly mayEdit: boolean;
  /** The sources that a new route can go into. */
  readonly sources: readonly Origin[];
}

/** A file or an etcd value, as it was when it was read. */
export interface Origin {
  readonly source: string;
  readonly version: string;
  /** The place of a route in the source's `router` list. */
  readonly index?: number;
}

export interface RouteRow extends RouteReport {
  /** The route as it is written, but for credentials. For one that is not written anywhere, how it would be. */
  readonly yaml: string;
  /** Where the route is written. Undefined if it has no text of its own to edit. */
  readonly origin?: Origin;
}

export interface RoutePage {
  /** How many routes the search finds. */
  readonly found: number;
  readonly rows: readonly RouteRow[];
}

export interface ExplainAnswer extends RequestExplanation<RouteRow> {
  /** How many routes came close; `lost` has only the first of them. */
  readonly lostCount: number;
}

/** An edit of one route. With no `index` it adds a route, and with no `yaml` it deletes one. */
export interface Change extends Origin {
  readonly yaml?: string;
}

export interface Review {
  readonly diff: readonly DiffLine[];
  readonly errors: readonly Remark[];
  readonly warnings: readonly Remark[];
}

export interface DiffLine {
  readonly sign: "+" | "-" | " ";
  readonly line: number;
  readonly text: string;
}

export interface Remark {
  readonly place: string;
  readonly message: string;
  /** Whether the remark is about the changed route itself. */
  readonly own: boolean;
}

/** The usual keys of a route, each as its text; lists have commas. An empty text is an absent key. */
export interface RouteForm {
  readonly id: string;
  readonly method: string;
  readonly is_regexp: string;
  readonly http_method: string;
  readonly host: string;
  readonly rewrite: string;
  readonly strip_path: string;
  readonly hash_key: string;
  readonly targets: readonly TargetForm[];
}

export interface TargetForm {
  readonly service: string;
  readonly weight: string;
  /** The target's place in the YAML's list, so that its other keys stay with it. Undefined for a new target. */
  readonly index?: number;
}

/** One route in both of its forms. */
export interface Draft {
  readonly yaml: string;
  readonly form: RouteForm;
  /** The keys that the form does not show, and keeps. */
  readonly otherKeys: readonly string[];
}

export type MethodKind = "unary" | "server_streaming" | "client_streaming" | "bidi_streaming";

export interface MethodSummary {
  readonly client: string;
  readonly protocol: string;
  readonly service: string;
  readonly name: string;
  readonly kind: MethodKind;
}

export interface MethodDetail extends MethodSummary {
  readonly comment: string;
  readonly input: string;
  readonly output: string;
  readonly aliases: readonly string[];
  /** The method's REST rules, each as `GET /v1/{name}`. */
  readonly rest: readonly string[];
  /** The requests that the router takes to this method. */
  readonly ways: readonly Way[];
  /** The same for its own path, whether or not a route leads there. */
  readonly direct: Way;
}

export interface Way {
  readonly verb: string;
  readonly path: string;
  readonly host?: string;
  /** An example. */
  readonly body: string;
}

/** A call to make. Its answer is a `CallEvent` a line. */
export interface Trial {
  /** An index into `Overview.listeners`. */
  readonly listener: number;
  readonly verb: string;
  readonly path: string;
  readonly headers: readonly string[];
  readonly body: string;
  /** More of the body may follow, as `TrialInput`. */
  readonly open: boolean;
}

export interface TrialInput {
  readonly id: string;
  /** The next message of the request. Without one, the request's stream ends. */
  readonly text?: string;
}

/** Times are milliseconds since the call began. */
export type CallEvent =
  | { readonly type: "open"; readonly id: string }
  | { readonly type: "head"; readonly ms: number; readonly status: number; readonly headers: readonly string[] }
  | { readonly type: "data"; readonly ms: number; readonly text: string }
  | { readonly type: "end"; readonly ms: number; readonly bytes: number }
  | { readonly type: "failure"; readonly ms: number; readonly message: string };

/** Counters since the gateway started, over all its workers. */
export interface TrafficReport {
  /** When the counters were read, as from `Date.now()` like every time here. */
  readonly time: number;
  readonly latencyBoundsMs: readonly number[];
  readonly routes: readonly RouteCounters[];
  readonly instances: readonly InstanceReport[];
  /** The latest first. */
  readonly errors: readonly CallError[];
  readonly reload: Reload | undefined;
}

/** The counters of one route and one of its targets. The name is empty for the calls that reached no client. */
export interface RouteCounters {
  readonly route: string;
  readonly calls: number;
  readonly errors: number;
  /** A count for each bound, and one for the rest. */
  readonly latencyBuckets: readonly number[];
}

export interface InstanceReport {
  readonly client: string;
  readonly address: string;
  readonly weight: number;
  readonly healthy: boolean;
  readonly breaker: "closed" | "open" | "half-open";
  readonly inFlight: number;
  readonly calls: number;
  readonly failures: number;
}

export interface CallError {
  readonly time: number;
  readonly route: string;
  readonly path: string;
  readonly code: string;
  readonly fault: string;
  readonly message: string;
}

export interface Reload {
  readonly time: number;
  readonly ok: boolean;
  readonly message: string;
}
