/** OpenTelemetry's standard variables. As its specification asks, one that cannot be read draws a warning and is ignored. */

export interface Sampling {
  /** The share of traces that is sampled. */
  readonly ratio: number;
  /** A call that brings a sampling decision of its own keeps it. */
  readonly followsParent: boolean;
}

export interface OtelVariables {
  /** The variable that turns tracing off, if one does. */
  readonly disabledBy: string | undefined;
  /** Where spans are posted, and the variable that says so. */
  readonly endpoint: { readonly url: string; readonly variable: string } | undefined;
  readonly sampling: Sampling | undefined;
  readonly resource: Readonly<Record<string, string>>;
  readonly exportTimeoutMs: number | undefined;
  readonly maxQueueSize: number | undefined;
  readonly maxBatchSize: number | undefined;
  readonly delayMs: number | undefined;
  readonly longestValue: number | undefined;
}

type Warn = (message: string) => void;

const SAMPLER: RegExp = /^(parentbased_)?(always_on|always_off|traceidratio)$/;

export function otelVariables(warn: Warn): OtelVariables {
  const count = (...names: string[]): number | undefined => {
    const name = names.find((each) => read(each) !== "");
    if (name === undefined) return undefined;
    if (/^[1-9]\d{0,8}$/.test(read(name))) return Number(read(name));
    warn(`${name} is ignored: expected a whole number above 0`);
    return undefined;
  };
  const protocol = ["OTEL_EXPORTER_OTLP_TRACES_PROTOCOL", "OTEL_EXPORTER_OTLP_PROTOCOL"].find((name) => read(name));
  if (protocol !== undefined && !read(protocol).toLowerCase().startsWith("http/"))
    warn(`${protocol} is ignored: spans are sent over HTTP, which a collector takes on port 4318`);
  return {
    disabledBy: disabledBy(warn),
    endpoint: endpointOf(),
    sampling: samplingOf(warn),
    resource: resourceOf(warn),
    exportTimeoutMs: count(
      "OTEL_EXPORTER_OTLP_TRACES_TIMEOUT",
      "OTEL_EXPORTER_OTLP_TIMEOUT",
      "OTEL_BSP_EXPORT_TIMEOUT",
    ),
    maxQueueSize: count("OTEL_BSP_MAX_QUEUE_SIZE"),
    maxBatchSize: count("OTEL_BSP_MAX_EXPORT_BATCH_SIZE"),
    delayMs: count("OTEL_BSP_SCHEDULE_DELAY"),
    longestValue: count("OTEL_SPAN_ATTRIBUTE_VALUE_LENGTH_LIMIT", "OTEL_ATTRIBUTE_VALUE_LENGTH_LIMIT"),
  };
}

/** An empty variable counts as one that is not set. */
function read(name: string): string {
  return process.env[name]?.trim() ?? "";
}

function disabledBy(warn: Warn): string | undefined {
  const disabled = read("OTEL_SDK_DISABLED").toLowerCase();
  if (disabled === "true") return "OTEL_SDK_DISABLED";
  if (disabled !== "" && disabled !== "false") warn("OTEL_SDK_DISABLED is ignored: expected true or false");
  const exporters = (read("OTEL_TRACES_EXPORTER") || "otlp").toLowerCase().split(/\s*,\s*/);
  if (exporters.includes("otlp")) return undefined;
  if (exporters.includes("none")) return "OTEL_TRACES_EXPORTER";
  warn("OTEL_TRACES_EXPORTER is ignored: expected otlp or none");
  return undefined;
}

/** The variable for traces is a whole URL, and the general one a base for each signal's path. */
function endpointOf(): OtelVariables["endpoint"] {
  const [own, general] = ["OTEL_EXPORTER_OTLP_TRACES_ENDPOINT", "OTEL_EXPORTER_OTLP_ENDPOINT"];
  if (read(own) !== "") return { url: read(own), variable: own };
  return read(general) === "" ? undefined : { url: read(general).replace(/\/?$/, "/v1/traces"), variable: general };
}

function samplingOf(warn: Warn): Sampling | undefined {
  const name = read("OTEL_TRACES_SAMPLER").toLowerCase();
  const [, parentBased, kind] = SAMPLER.exec(name) ?? [];
  if (kind === undefined) {
    if (name !== "")
      warn("OTEL_TRACES_SAMPLER is ignored: expected always_on, always_off or traceidratio, or one after parentbased_");
    return undefined;
  }
  const followsParent = parentBased !== undefined;
  if (kind !== "traceidratio") return { ratio: kind === "always_on" ? 1 : 0, followsParent };
  const ratio = Number(read("OTEL_TRACES_SAMPLER_ARG") || 1);
  if (ratio >= 0 && ratio <= 1) return { ratio, followsParent };
  warn("OTEL_TRACES_SAMPLER_ARG is ignored: expected a number from 0 to 1");
  return { ratio: 1, followsParent };
}

function resourceOf(warn: Warn): Record<string, string> {
  const name = read("OTEL_SERVICE_NAME");
  const named: Record<string, string> = name === "" ? {} : { "service.name": name };
  try {
    const pairs = read("OTEL_RESOURCE_ATTRIBUTES")
      .split(",")
      .filter((pair) => pair.trim() !== "");
    return { ...Object.fromEntries(pairs.map(attributeOf)), ...named };
  } catch {
    warn("OTEL_RESOURCE_ATTRIBUTES is ignored: expected KEY=VALUE pairs between commas, percent-encoded");
    return named;
  }
}

function attributeOf(pair: string): [string, string] {
  const [, key, value = ""] = /^\s*([^=\s][^=]*)=(.*)$/s.exec(pair) ?? [];
  if (key === undefined) throw new Error("the pair has no key");
  return [decodeURIComponent(key.trim()), decodeURIComponent(value.trim())];
}
