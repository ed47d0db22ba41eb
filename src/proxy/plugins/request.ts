import type { Capabilities, Fields, Steering } from "../../../codecs/core/index.ts";
import { cleanPath, mediaTypeOf } from "../../../codecs/protocols/index.ts";
import { percentEncode } from "../../../codecs/util/index.ts";
import type { ParameterLookup } from "../../api/extension.ts";
import type { Identity, PluginCall, SubReply, SubRequest } from "../../api/plugin.ts";
import { hasForm, Parameters } from "../../router/parameters.ts";
import type { CallContext, Outcome } from "../context.ts";
import { otherSpellingsOf } from "../preserved-path.ts";
import type { BodyView } from "./body-view.ts";
import { bufferRequest, replaceRequest } from "./request-body.ts";
import type { PluginResponse } from "./response.ts";
import { sendSubRequest } from "./sub-request.ts";

const NO_ROUTE = { id: "", label: "" } as const;

/** The view of a call's context that plugins get. Besides that it keeps only what the chain itself needs. */
export class PluginRequest implements PluginCall {
  readonly context: CallContext;
  /** How many plugins have let the call pass, and so have their `after` to run. */
  passed: number = 0;
  /** Set if a plugin has answered in the backend's place, or has failed. */
  answer: PluginResponse | undefined = undefined;
  private readonly lookup: ParameterLookup | undefined;
  private view: BodyView | undefined = undefined;
  private edited: Buffer | undefined = undefined;
  private committed: Buffer | undefined = undefined;
  private isBuffered: boolean = false;
  private shared: Map<string, unknown> | undefined = undefined;

  constructor(context: CallContext, lookup: ParameterLookup | undefined) {
    this.context = context;
    this.lookup = lookup;
  }

  get protocol(): string {
    return this.context.protocol;
  }

  get capabilities(): Capabilities {
    return this.context.capabilities;
  }

  get httpVersion(): string {
    return this.context.downstream.http?.version ?? "";
  }

  get verb(): string {
    return this.context.verb;
  }

  get secure(): boolean {
    return (this.context.downstream.http ?? this.context.peer).secure;
  }

  get clientAddress(): string {
    return this.context.clientAddress;
  }

  get requestId(): string | undefined {
    return this.context.requestId;
  }

  get route(): PluginCall["route"] {
    return this.context.route ?? NO_ROUTE;
  }

  get method(): string | undefined {
    return this.context.method?.path;
  }

  get isExposed(): boolean {
    return this.context.route?.exposedBy !== undefined;
  }

  get originalPath(): string {
    const { route, originalPath } = this.context;
    return route?.entry.report_method ? route.label : originalPath;
  }

  get routedPath(): string {
    return this.context.originalPath;
  }

  get otherSpellings(): readonly string[] {
    return otherSpellingsOf(this.context);
  }

  get upstream(): PluginCall["upstream"] {
    const { name = "", back, steering: own } = this.context.handler?.client ?? {};
    const { steering, upstreamAddress = "", upstreamMs } = this.context;
    return {
      name: steering?.service || name,
      protocol: back?.name ?? "",
      relaysTo: back?.relaysTo,
      target: steering?.target || (own?.target ?? ""),
      namespace: steering?.namespace || (own?.namespace ?? ""),
      envName: steering?.envName || (own?.envName ?? ""),
      setName: steering?.setName || (own?.setName ?? ""),
      disableServiceRouter: steering?.disableServiceRouter ?? own?.disableServiceRouter ?? false,
      address: upstreamAddress,
      ms: upstreamMs,
    };
  }

  get traceId(): string | undefined {
    return this.context.traceId;
  }

  get depth(): number {
    return this.context.ancestry?.paths.length ?? 0;
  }

  get identity(): Identity | undefined {
    return this.context.identity;
  }

  set identity(identity: Identity | undefined) {
    this.context.identity = identity;
  }

  get path(): string {
    return this.context.path;
  }

  set path(path: string) {
    const { context } = this;
    context.path = context.http === undefined ? path : cleanPath(path);
    context.method = context.handler?.methodAt(context.path);
  }

  get host(): string {
    return this.context.host;
  }

  set host(host: string) {
    this.context.newHost = escapeUnsafe(host).toLowerCase();
  }

  get query(): string {
    return this.context.query;
  }

  set query(query: string) {
    this.context.query = escapeUnsafe(query);
  }

  get headers(): Fields {
    return this.context.edits;
  }

  get body(): Buffer | undefined {
    return this.edited ?? this.view?.bytes;
  }

  set body(body: Buffer | undefined) {
    if (this.view === undefined) throw new Error("only a body that is held can be replaced; set needsRequestBody");
    this.edited = body === undefined || Buffer.isBuffer(body) ? body : Buffer.from(body);
  }

  get bodyType(): string {
    return this.view?.type ?? "";
  }

  get steering(): Steering {
    this.context.steering ??= {};
    return this.context.steering;
  }

  get state(): Map<string, unknown> {
    this.shared ??= new Map(this.context.ancestry?.state);
    return this.shared;
  }

  parameter(name: string): string {
    return new Parameters(this.context, this.body, this.lookup).get("parameter", name);
  }

  allowOrigin(): void {
    this.context.downstream.http?.allowOrigin();
  }

  send(request: SubRequest): Promise<SubReply> {
    const paths = [...(this.context.ancestry?.paths ?? []), this.context.originalPath];
    const { requestId, isCrossSite } = this.context;
    return sendSubRequest(request, this, this.context, { paths, state: this.state, requestId, isCrossSite });
  }

  /** Turns the call round with a plugin's own response. */
  endWith(answer: PluginResponse): Outcome {
    this.answer = answer;
    return answer.outcome;
  }

  /** Whether there is a form that may be held for its fields. */
  hasForm(): boolean {
    const headers = { "content-type": this.headers.get("content-type") };
    return this.capabilities.plainHttp && hasForm({ headers }) && this.context.route?.entry.request_buffering !== false;
  }

  async bufferBody(): Promise<void> {
    if (this.isBuffered) return;
    this.isBuffered = true;
    this.view = await bufferRequest(this.context);
    this.committed = this.body;
  }

  get hasNewBody(): boolean {
    return this.body !== this.committed;
  }

  /** Throws if the body does not fit the method. */
  async commitBody(): Promise<undefined> {
    const { view, body } = this;
    this.committed = body;
    if (view !== undefined && body !== undefined) await replaceRequest(this.context, view, body);
  }

  /** Browsers offer codings that we lack, and an HTTP backend's reply in one of those could not be held. */
  askForReadableReply(): void {
    const offered = this.headers.get("accept-encoding")?.split(",");
    if (offered === undefined || this.context.http === undefined) return;
    const { formats } = this.context.listener;
    const known = offered.filter((item) => formats.compressorByHttpName(mediaTypeOf(item)) !== undefined);
    if (known.length < offered.length) this.headers.set("accept-encoding", known.join().trim() || "identity");
  }
}

/** Keeps text that goes into a request line or a header from ending it. Bytes above 127 are a caller's own, and stay. */
function escapeUnsafe(text: string): string {
  return text.replace(/[^\x21\x22\x24-\x7e\x80-\xff]+/g, (run) => percentEncode(Buffer.from(run)));
}
