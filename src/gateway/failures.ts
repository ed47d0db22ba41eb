import type { Any } from "@bufbuild/protobuf/wkt";
import type { Call } from "../../codecs/call.ts";
import type { BridgeError } from "../../codecs/error.ts";
import { detailsIn } from "../../codecs/grpc/details.ts";
import { JSON_PRESETS } from "../../codecs/json/presets.ts";
import { protobufToJson } from "../../codecs/json/print.ts";
import type { Log } from "../../codecs/protocol.ts";
import type { Route } from "../router/route.ts";
import type { Schema } from "../schema/load.ts";
import { errorDetailsSchema } from "../schema/standard.ts";

/** A backend that is down fails every call, and logging each would cost more than the calls. */
const MOST_LINES_A_SECOND = 20;
const DETAIL_OPTIONS = { json: JSON_PRESETS.standard, maxBytes: 2 ** 20 } as const;

/** The one place where failed calls are logged. */
export class FailureLog {
  private readonly log: Log;
  private second: number = 0;
  private lines: number = 0;
  private skipped: number = 0;

  constructor(log: Log) {
    this.log = log;
  }

  record(call: Call, route: Route | undefined, originalPath: string, error: BridgeError): void {
    const path = route?.entry.report_method ? route.label : originalPath;
    const fields = { path, route: route?.id || undefined, protocol: call.protocol, code: error.code };
    // A caller's mistake and a backend's own answer are no fault of the operator's.
    if (error.fault === "caller" || error.options.relayed) this.log.debug(fields, error.fullMessage);
    else if (this.admits()) {
      this.log.error(
        { ...fields, err: error.options.cause, skippedBefore: this.skipped || undefined },
        error.fullMessage,
      );
      this.skipped = 0;
    } else this.skipped++;
  }

  private admits(): boolean {
    const second = Math.floor(performance.now() / 1000);
    this.lines = second === this.second ? this.lines + 1 : 1;
    this.second = second;
    return this.lines <= MOST_LINES_A_SECOND;
  }
}

/** Adds the JSON form of gRPC's rich error details. */
export function withDetails(error: BridgeError, schema: Schema | undefined): BridgeError {
  const details = detailsIn(error.metadata).map((detail) => detailAsJson(detail, schema));
  return details.length === 0 ? error : error.with({ details });
}

/** A detail of an unknown type keeps its bytes. */
function detailAsJson({ typeUrl, value }: Any, schema: Schema | undefined): object {
  const name = typeUrl.slice(typeUrl.lastIndexOf("/") + 1);
  const { registry } = schema?.registry.getMessage(name) ? schema : errorDetailsSchema();
  const descriptor = registry.getMessage(name);
  const raw = { "@type": typeUrl, value: Buffer.from(value).toString("base64") };
  if (descriptor === undefined) return raw;
  try {
    const json: unknown = JSON.parse(
      protobufToJson(Buffer.from(value), { descriptor, registry }, DETAIL_OPTIONS).toString(),
    );
    return name.startsWith("google.protobuf.")
      ? { "@type": typeUrl, value: json }
      : { "@type": typeUrl, ...Object(json) };
  } catch {
    return raw;
  }
}
