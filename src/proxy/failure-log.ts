import type { BridgeError, Log } from "../../codecs/core/index.ts";
import type { Route } from "../router/route.ts";

/** A backend that is down fails every call, and logging each would cost more than the calls. */
const MOST_LINES_A_SECOND = 20;

/** What a log line says of a call. */
export interface LoggedCall {
  readonly protocol: string;
  readonly originalPath: string;
  readonly route?: Route | undefined;
  readonly requestId: string | undefined;
}

/** The one place where failed calls are logged. */
export class FailureLog {
  private readonly log: Log;
  private second: number = 0;
  private lines: number = 0;
  private skipped: number = 0;

  constructor(log: Log) {
    this.log = log;
  }

  record({ protocol, originalPath, route, requestId }: LoggedCall, error: BridgeError): void {
    const path = route?.entry.report_method ? route.label : originalPath;
    const fields = { request_id: requestId, path, route: route?.id || undefined, protocol, code: error.code };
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
