import type { Capabilities, Fields, Log, Status, Steering } from "../../codecs/core/index.ts";

type Awaitable<Value> = Value | Promise<Value>;

/** Something that an entry of a `plugins` list can name. */
export interface Plugin<Props = unknown> {
  readonly name: string;
  /** Checks an entry's props at load. Every scalar arrives as the text that was written. */
  readonly props?: StandardSchema<Props>;
  /**
   * The plugin refuses calls. So it draws a warning if it comes before `cors`; and if `server.filter` names it, a route
   * that lacks its props fails the load, where another plugin would be left out.
   */
  readonly guards?: boolean;
  /** The plugin is a guard that only limits how often calls come, so a method behind it is still open to anyone. */
  readonly limitsRate?: boolean;
  /** The plugin sets `call.identity` on the calls that it lets pass, so `authorize` may follow it. */
  readonly identifies?: boolean;
  /** The plugin judges `call.identity`, so a chain in which no earlier plugin `identifies` fails the load. */
  readonly needsIdentity?: boolean;
  /** Runs once for each entry at each load, by `check` too. What opens a connection belongs in `setup.keep`. */
  create(props: Props, setup: PluginSetup): Awaitable<Hooks>;
}

/** The part of standardschema.dev that is used here. Zod, Valibot and ArkType all fit it. */
export interface StandardSchema<Value> {
  readonly "~standard": {
    validate(
      value: unknown,
    ): Awaitable<{ readonly value: Value; readonly issues?: undefined } | { readonly issues: readonly SchemaIssue[] }>;
  };
}

interface SchemaIssue {
  readonly message: string;
  readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined;
}

/** A `path` leads to the prop that a problem is about, whose file and line are then reported. */
export interface PluginSetup {
  /** Where the entry stands, in words that a reload leaves the same: `global`, `client NAME`, `method NAME PATTERN` or `route ID`. */
  readonly scope: string;
  /** `global.local_ip` of trpc_go.yaml, or empty. */
  readonly localIp: string;
  /** What trpc_go.yaml has under `plugins.gateway.<name>`. */
  readonly settings: Readonly<Record<string, unknown>>;
  /** Writes to `plugins.log.<name>` of trpc_go.yaml, or else to the gateway's log. */
  readonly log: Log;
  warn(message: string, ...path: (string | number)[]): void;
  /** Refuses the configuration. */
  fail(message: string, ...path: (string | number)[]): never;
  /** The text of a file, named from the configuration's folder. A change to it reloads the gateway. */
  readFile(name: string): string;
  /** A value that is made on first use, and kept across reloads while any entry of this plugin asks for its key. */
  keep<Value>(key: string, make: () => Value, close?: (value: Value) => unknown): () => Value;
  /** The errors in the text of a router file, which is not installed, and may name no files. */
  checkRoutes(text: string): Promise<string[]>;
}

/** A hook that throws, or does not settle in time, fails its own call. */
export interface Hooks {
  /** Holds the request, so that `call.body` is set when `before` runs. `form` holds only what `parameter` can read. */
  readonly needsRequestBody?: boolean | "form" | ((call: PluginCall) => boolean);
  /** Holds the reply, so that `reply.body` is set when `after` runs. */
  readonly needsReplyBody?: boolean | ((call: PluginCall, reply: PluginReply) => boolean);
  /** `after` keeps parts of a body from callers, and so fails a stream. `check` warns if a streaming method meets it. */
  readonly filtersReplyBody?: boolean;
  /** Under `profile: public`, whether a page of this other origin may call. Asked before any plugin runs. */
  allowsOrigin?(origin: string): boolean;
  /** The time limit for each run of a hook, unless the entry has a `timeout`. 10 s by default. */
  readonly timeoutMs?: number;
  /** An answer ends the call: the later plugins, the backend and this plugin's `after` do not see it. */
  before?(call: PluginCall): Awaitable<Answer | undefined>;
  /** Runs in reverse order, for failures too. For a stream, it runs when the backend has taken it. */
  after?(call: PluginCall, reply: PluginReply): unknown;
}

/** Who made a call, as a guard has verified it. */
export interface Identity {
  /** The name of an API key's owner, or a token's `sub`. */
  readonly consumer?: string | undefined;
  /** A token's claims. An integer too large for a number is its digits, as a string. */
  readonly claims?: Readonly<Record<string, unknown>> | undefined;
}

/** A routed call, whatever its protocol. */
export interface PluginCall {
  /** The caller's: `http`, `grpc`, `grpc-web`, `connect`, `trpc` and so on. */
  readonly protocol: string;
  /** What that protocol can do. Ask these rather than its name, and a module's protocol is served too. */
  readonly capabilities?: Capabilities;
  /** Such as `HTTP/1.1`; empty for a caller that does not speak HTTP. */
  readonly httpVersion: string;
  readonly verb: string;
  /** The caller used TLS, to us or to a trusted proxy. */
  readonly secure: boolean;
  /** The peer; or, if that is a trusted proxy, the address that it had the request from. */
  readonly clientAddress: string;
  /** `id` may be empty; `label` is the route's `method`, or its `match` block. */
  readonly route: { readonly id: string; readonly label: string };
  /** As `/package.Service/Method`, whichever path, alias or REST rule was called. Undefined with no schema. */
  readonly method?: string | undefined;
  /** The call came by one of the names that `expose` makes for its method. */
  readonly isExposed?: boolean;
  /** The path before the route rewrote it; or, under `report_method`, the route's label. */
  readonly originalPath: string;
  /** The path by which the call was routed, whatever `report_method` says. */
  readonly routedPath?: string;
  /** What else the backend may take `routedPath` for, as `/a//b` for `/a/b`. A guard that judges paths judges these too. */
  readonly otherSpellings?: readonly string[];
  /** Facts about the route's client. The address and the time are known in `after`. */
  readonly upstream: UpstreamFacts;
  /** Set if the call is part of a sampled trace. */
  readonly traceId: string | undefined;
  /** Set if the listener has `request_id`. A hook's log lines carry it. */
  readonly requestId?: string | undefined;
  /** How many sub-requests deep this call is; 0 for a caller's own. */
  readonly depth: number;
  /** Only plugins set the identity: nothing that a caller sends does. A sub-request starts with none. */
  identity?: Identity | undefined;
  /** The path as the route has rewritten it. */
  path: string;
  /** An HTTP backend sees one that is set, whatever the route's `preserve_host`. */
  host: string;
  /** Percent-encoded, without its `?`. */
  query: string;
  /** What is set here reaches every kind of backend, and overrides what the caller sent under that name. */
  readonly headers: Fields;
  /**
   * Expanded, with JSON and forms in UTF-8, and protobuf as JSON where there is a schema. Undefined unless
   * a plugin needs it, and for a stream of requests.
   */
  body: Buffer | undefined;
  /** The media type of `body`, in lower case and without parameters. */
  readonly bodyType: string;
  /** Set its members to have a say in which instance gets the call. */
  readonly steering: Steering;
  /** A map for the plugins of this call to share. A sub-request starts with a copy. */
  readonly state: Map<string, unknown>;
  /** The first that is not empty: query argument, field of a held form, header, cookie. */
  parameter(name: string): string;
  /** Lets this call become a WebSocket although it comes from a page of another origin. */
  allowOrigin(): void;
  /** Sends a copy of the request, as it now stands, through the router. A failure is an answer with an error's status. */
  send(request: SubRequest): Promise<SubReply>;
}

interface UpstreamFacts {
  readonly name: string;
  readonly protocol: string;
  /** Set if the backend speaks HTTP: it is any web service, or a tRPC service that is served over HTTP. */
  readonly relaysTo?: "web" | "trpc";
  readonly target: string;
  readonly namespace: string;
  readonly envName: string;
  readonly setName: string;
  readonly disableServiceRouter: boolean;
  readonly address: string;
  readonly ms: number;
}

export interface SubRequest {
  readonly path: string;
  readonly query?: string;
  /** The body, of the type `call.bodyType`. By default `call.body`. */
  readonly body?: Buffer;
  readonly timeoutMs: number;
  /** The sub-request goes on when its call has ended. */
  readonly detached?: boolean;
}

export interface SubReply {
  readonly status: number;
  readonly headers: Fields;
  readonly body: Buffer;
}

export interface PluginReply {
  readonly error: Failure | undefined;
  /** What a plain HTTP caller gets. Setting it, to a status from 200 to 599, changes nothing for other callers. */
  status: number;
  readonly headers: Fields;
  /** Expanded, and protobuf as JSON where there is a schema. Undefined unless a plugin needs it, for a stream, and for the failure of an RPC caller. */
  body: Buffer | undefined;
  readonly bodyType: string;
}

export interface Failure {
  readonly code: number;
  readonly status: Status;
  /** The message has no addresses or paths under `namespace: Production` or `profile: public`. */
  readonly message: string;
  /** The code is the application's. */
  readonly business: boolean;
}

/** A plugin's own reply. An RPC caller gets a JSON body as its method's message, and any status but 2xx as an error. */
export interface Answer {
  /** 200 by default, and 500 with an error. */
  readonly status?: number;
  readonly headers?: Readonly<Record<string, string>>;
  /** The values of `Set-Cookie`, each of which needs a line of its own. Only plain HTTP callers get them. */
  readonly cookies?: readonly string[];
  /** With an error, this body replaces the usual one. */
  readonly body?: string | Buffer;
  /** Makes it a failure, in the caller's own protocol. The code follows from the status by default; `detail` is kept from callers in production. */
  readonly error?: { readonly message: string; readonly code?: number; readonly detail?: string };
}
