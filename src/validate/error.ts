import { BridgeError, Code, numberOfStatus } from "../../codecs/core/index.ts";
import { JSON_PRESETS, jsonToProtobuf } from "../../codecs/formats/index.ts";
import { DETAILS_KEY } from "../../codecs/protocols/index.ts";
import { errorDetailsSchema } from "../schema/standard.ts";

/** One broken rule, as google.rpc.BadRequest has it. */
export interface Violation {
  /** The field's path; empty for a rule on the whole request. */
  readonly field: string;
  readonly description: string;
  /** The rule's name, such as `string.min_len`. */
  readonly reason: string;
}

const MOST_IN_MESSAGE = 100;
const MOST_IN_DETAILS = 1000;
/** gRPC's clients refuse trailers of more than 8 KiB, which also hold the message. */
const MAX_TRAILER_DETAIL_BYTES = 3000;

/** The failure of a request that breaks its validation rules. */
export class ValidationError extends BridgeError {
  private readonly violations: readonly Violation[];

  constructor(violations: readonly Violation[]) {
    const listed = violations
      .slice(0, MOST_IN_MESSAGE)
      .map(({ field, description }) => (field && `${field}: `) + description);
    if (violations.length > listed.length) listed.push(`and ${violations.length - listed.length} more`);
    const details = [detailOf(violations.slice(0, MOST_IN_DETAILS))];
    super(Code.InvalidRequest, listed.join("; "), { fault: "caller", details });
    this.violations = violations;
  }

  /** This error with its details in metadata, which is where RPC protocols carry them. */
  forRpc(): BridgeError {
    let bytes = 0;
    const fitting = this.violations.filter((violation) => {
      bytes += Buffer.byteLength(Object.values(violation).join()) + 8;
      return bytes <= MAX_TRAILER_DETAIL_BYTES;
    });
    const { registry } = errorDetailsSchema();
    const descriptor = registry.getMessage("google.rpc.Status");
    if (descriptor === undefined) throw new Error("google.rpc.Status is built in");
    const status = { code: numberOfStatus(this.status), details: [detailOf(fitting)] };
    const options = { json: JSON_PRESETS.standard, maxBytes: 2 * MAX_TRAILER_DETAIL_BYTES };
    const encoded = jsonToProtobuf(Buffer.from(JSON.stringify(status)), { descriptor, registry }, options);
    return this.with({ metadata: new Map([[DETAILS_KEY, encoded]]) });
  }
}

function detailOf(fieldViolations: readonly Violation[]): object {
  return { "@type": "type.googleapis.com/google.rpc.BadRequest", fieldViolations };
}
