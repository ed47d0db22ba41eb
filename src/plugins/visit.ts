import type { Call, Steering } from "../../codecs/call.ts";
import { EditableCall } from "../../codecs/editable-call.ts";
import { mediaTypeOf } from "../../codecs/http/negotiation.ts";
import { cleanPath } from "../../codecs/http/path.ts";
import { percentEncode } from "../../codecs/http/percent.ts";
import type { Fields, PluginCall, SubReply, SubRequest } from "../../codecs/plugin.ts";
import { hasForm, Parameters } from "../router/parameters.ts";
import { holdRequest, replaceRequest } from "./request-body.ts";
import { ancestryOf, sendSubRequest } from "./sub-request.ts";
import type { Surroundings } from "./surroundings.ts";
import type { View } from "./views.ts";

const NO_ROUTE = { id: "", label: "" } as const;

/** One call, as its plugins see it. */
export class Visit implements PluginCall {
  /** What goes on to the backend. */
  readonly call: EditableCall;
  readonly routedPath: string;
  readonly around: Surroundings;
  private view: View | undefined = undefined;
  private edited: Buffer | undefined = undefined;
  private committed: Buffer | undefined = undefined;
  private isHeld: boolean = false;
  private shared: Map<string, unknown> | undefined = undefined;

  constructor(call: Call, routedPath: string, around: Surroundings) {
    this.call = new EditableCall(call);
    this.routedPath = routedPath;
    this.around = around;
  }

  get protocol(): string {
    return this.call.protocol;
  }

  get capabilities(): Call["capabilities"] {
    return this.call.capabilities;
  }

  get httpVersion(): string {
    return this.call.http?.version ?? "";
  }

  get verb(): string {
    return this.call.verb;
  }

  get secure(): boolean {
    return (this.call.http ?? this.call.peer).secure;
  }

  get clientAddress(): string {
    return this.call.http?.clientAddress ?? this.call.peer.address;
  }

  get route(): PluginCall["route"] {
    return this.around.route ?? NO_ROUTE;
  }

  get originalPath(): string {
    const { route } = this.around;
    return route?.entry.report_method ? route.label : this.routedPath;
  }

  get upstream(): PluginCall["upstream"] {
    const { name = "", back, steering: own } = this.around.client ?? {};
    const { steering, upstreamAddress = "", upstreamMs } = this.call;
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
    return this.call.traceId;
  }

  get depth(): number {
    return ancestryOf(this.call)?.paths.length ?? 0;
  }

  get path(): string {
    return this.call.path;
  }

  set path(path: string) {
    this.call.path = this.call.http === undefined ? path : cleanPath(path);
  }

  get host(): string {
    return this.call.host;
  }

  set host(host: string) {
    this.call.host = escapeUnsafe(host).toLowerCase();
    this.call.isHostSet = true;
  }

  get query(): string {
    return this.call.query;
  }

  set query(query: string) {
    this.call.query = escapeUnsafe(query);
  }

  get headers(): Fields {
    return this.call.edits;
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
    this.call.steering ??= {};
    return this.call.steering;
  }

  get state(): Map<string, unknown> {
    this.shared ??= new Map(ancestryOf(this.call)?.state);
    return this.shared;
  }

  parameter(name: string): string {
    return new Parameters(this.call, this.body, this.around.lookup).get("parameter", name);
  }

  allowOrigin(): void {
    this.call.http?.allowOrigin();
  }

  send(request: SubRequest): Promise<SubReply> {
    const paths = [...(ancestryOf(this.call)?.paths ?? []), this.routedPath];
    return sendSubRequest(request, this, this.call, { paths, state: this.state }, this.around);
  }

  /** Whether there is a form that may be held for its fields. */
  hasForm(): boolean {
    const headers = { "content-type": this.headers.get("content-type") };
    return (
      this.capabilities?.plainHttp === true &&
      hasForm({ headers }) &&
      this.around.route?.entry.request_buffering !== false
    );
  }

  async holdBody(): Promise<void> {
    if (this.isHeld) return;
    this.isHeld = true;
    this.view = await holdRequest(this.call, this.around);
    this.committed = this.body;
  }

  get hasNewBody(): boolean {
    return this.body !== this.committed;
  }

  /** Throws if the body does not fit the method. */
  async commitBody(): Promise<void> {
    const { view, body } = this;
    this.committed = body;
    if (view !== undefined && body !== undefined) await replaceRequest(this.call, view, body, this.around);
  }

  /** Browsers offer codings that we lack, and an HTTP backend's reply in one of those could not be held. */
  askForReadableReply(): void {
    const offered = this.headers.get("accept-encoding")?.split(",");
    if (offered === undefined || this.call.http === undefined) return;
    const { formats } = this.around.context;
    const known = offered.filter((item) => formats.compressorByHttpName(mediaTypeOf(item)) !== undefined);
    if (known.length < offered.length) this.headers.set("accept-encoding", known.join().trim() || "identity");
  }
}

/** Keeps text that goes into a request line or a header from ending it. Bytes above 127 are a caller's own, and stay. */
function escapeUnsafe(text: string): string {
  return text.replace(/[^\x21\x22\x24-\x7e\x80-\xff]+/g, (run) => percentEncode(Buffer.from(run)));
}
