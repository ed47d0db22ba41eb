import {
  type Context,
  ROOT_CONTEXT,
  SpanKind,
  SpanStatusCode,
  TraceFlags,
  type Tracer,
  trace,
} from "@opentelemetry/api";
import { OTLPTraceExporter } from "@opentelemetry/exporter-trace-otlp-http";
import { resourceFromAttributes } from "@opentelemetry/resources";
import {
  AlwaysOnSampler,
  BasicTracerProvider,
  BatchSpanProcessor,
  SamplingDecision,
  type SpanExporter,
  TraceIdRatioBasedSampler,
} from "@opentelemetry/sdk-trace-base";
import { type Call, type Log, messageOf } from "../../codecs/core/index.ts";
import type { TracingPlan } from "../config/operations.ts";
import type { Sampling } from "../config/otel-variables.ts";
import { VERSION } from "../files/package.ts";
import type { CallResult } from "./call-result.ts";

/** Later versions may add fields; `ff` and ids of zeros are forbidden. */
const TRACEPARENT: RegExp =
  /^(?:00(?=.{53}$)|(?!00|ff)[\da-f]{2})-(?!0{32})([\da-f]{32})-(?!0{16})([\da-f]{16})-([\da-f]{2})(?:-.*)?$/;
/** The queue is bounded, so a collector that is down or slow costs spans, never memory or calls. */
const DEFAULTS = { exportTimeoutMs: 3000, maxQueueSize: 8192, delayMs: 1000, longestValue: 1024 } as const;

export interface CallSpan {
  readonly traceId: string;
  /** The header that names this span as the backend's parent. */
  readonly traceparent: string;
  /** The caller sent no trace of its own. */
  readonly isRoot: boolean;
  end(result: CallResult, upstreamAddress: string | undefined): void;
}

/** Makes a span of each sampled call. It registers nothing globally, so an embedding program's own tracing is left alone. */
export class Tracing {
  private readonly provider: BasicTracerProvider;
  private readonly tracer: Tracer;
  private readonly sampling: Sampling;
  /** Decides by a trace's id, so that every gateway that sees the trace decides alike. */
  private readonly byTraceId: TraceIdRatioBasedSampler;

  /** The exporter itself reads the variables for headers, compression and certificates. */
  constructor(plan: TracingPlan, log: Log) {
    const { url, headers, sampling, exportTimeoutMs = DEFAULTS.exportTimeoutMs } = plan;
    const exporter = new OTLPTraceExporter({ url, headers, timeoutMillis: exportTimeoutMs });
    const batching = {
      maxQueueSize: plan.maxQueueSize ?? DEFAULTS.maxQueueSize,
      maxExportBatchSize: plan.maxBatchSize,
      scheduledDelayMillis: plan.delayMs ?? DEFAULTS.delayMs,
      exportTimeoutMillis: exportTimeoutMs,
    };
    this.sampling = sampling;
    this.byTraceId = new TraceIdRatioBasedSampler(sampling.ratio);
    this.provider = new BasicTracerProvider({
      resource: resourceFromAttributes({
        "service.name": "trpc-bridge",
        "service.version": VERSION,
        "process.pid": process.pid,
        ...plan.resource,
      }),
      // We decide before the library is called, so that a call that is not sampled costs nothing.
      sampler: new AlwaysOnSampler(),
      spanLimits: { attributeValueLengthLimit: plan.longestValue ?? DEFAULTS.longestValue },
      spanProcessors: [new BatchSpanProcessor(complaining(exporter, log), batching)],
    });
    this.tracer = this.provider.getTracer("trpc-bridge", VERSION);
  }

  /** Starts a call's span, unless the call is not sampled. `path` is the one that the caller sent. */
  startSpan(call: Call, path: string, route: string, upstream: string): CallSpan | undefined {
    const [, traceId, spanId = "", flags = ""] = TRACEPARENT.exec(traceparentOf(call)) ?? [];
    const traceFlags = Number.parseInt(flags, 16);
    if (!this.samples(traceId, traceFlags)) return undefined;
    const parent: Context =
      traceId === undefined
        ? ROOT_CONTEXT
        : trace.setSpanContext(ROOT_CONTEXT, { traceId, spanId, traceFlags, isRemote: true });
    const attributes = {
      "client.address": call.http?.clientAddress ?? call.peer.address,
      "http.request.method": call.http && call.verb,
      "url.path": path,
      "trpc_bridge.protocol": call.protocol,
      "trpc_bridge.route": route,
      "trpc_bridge.upstream": upstream,
    };
    const span = this.tracer.startSpan(route, { kind: SpanKind.SERVER, attributes }, parent);
    const end: CallSpan["end"] = ({ fault, code, message }, upstreamAddress) => {
      span.setAttributes({
        "trpc_bridge.upstream.address": upstreamAddress,
        "trpc_bridge.code": code,
        "trpc_bridge.fault": fault,
      });
      // By the conventions, a server's span is not in error for what its caller did wrong.
      if (fault === "backend" || fault === "gateway")
        span
          .setAttribute("error.type", code)
          .setStatus({ code: SpanStatusCode.ERROR, message: message.slice(0, 1024) });
      span.end();
    };
    const own = span.spanContext();
    return {
      traceId: own.traceId,
      traceparent: `00-${own.traceId}-${own.spanId}-01`,
      isRoot: traceId === undefined,
      end,
    };
  }

  /** Sends the spans that wait. */
  async close(): Promise<void> {
    // The exporter has already told the log.
    await this.provider.shutdown().catch(() => undefined);
  }

  private samples(traceId: string | undefined, traceFlags: number): boolean {
    const { ratio, followsParent } = this.sampling;
    if (traceId === undefined) return Math.random() < ratio;
    if (followsParent) return (traceFlags & TraceFlags.SAMPLED) !== 0;
    return ratio === 1 || this.byTraceId.shouldSample(ROOT_CONTEXT, traceId).decision !== SamplingDecision.NOT_RECORD;
  }
}

/** tRPC clients that speak HTTP put it inside trpc-trans-info. */
function traceparentOf(call: Call): string {
  const { traceparent, "trpc-trans-info": transInfo } = call.headers;
  if (transInfo === undefined) return String(traceparent ?? "");
  try {
    return call.envelope.metadata.get("traceparent")?.toString("latin1") ?? "";
  } catch {
    return String(traceparent ?? "");
  }
}

/** Logs when exporting begins to fail, and when it works again. */
function complaining(exporter: SpanExporter, log: Log): SpanExporter {
  let failing = false;
  return {
    shutdown: () => exporter.shutdown(),
    export: (spans, done) =>
      exporter.export(spans, (result) => {
        if (result.error !== undefined && !failing) log.warn({}, `cannot export spans: ${messageOf(result.error)}`);
        if (result.error === undefined && failing) log.info({}, "spans are exported again");
        failing = result.error !== undefined;
        done(result);
      }),
  };
}
