import type { ServerResponse } from "node:http";
import { IdleWatch } from "../../core/idle-watch.ts";
import type { MemoryAccount } from "../../core/memory/budget.ts";
import { Charge } from "../../core/memory/charge.ts";

/** A large body is written in slices, which shows whether its caller reads, and spares TLS a copy of the whole. */
export const SLICE_BYTES = 256 * 1024;

/** The end of a response that has not left. It stays charged to the connection, which is closed if it stops moving. */
export class UnsentResponse {
  private readonly output: ServerResponse;
  private readonly charge: Charge;
  private readonly watch: IdleWatch;

  constructor(output: ServerResponse, account: MemoryAccount | undefined, idleMs: number) {
    const stop = (): void => {
      this.watch.stop();
      this.charge.close();
    };
    const cut = (): void => {
      output.destroy();
      stop();
    };
    this.output = output;
    this.watch = new IdleWatch(idleMs, cut);
    this.charge = new Charge({ abort: cut }, account, true);
    this.charge.carry(output.writableLength);
    this.charge.awaitPeer();
    if (output.destroyed) stop();
    else output.on("close", stop);
  }

  /** Writes the rest of the body, and ends the response. */
  end(body: Buffer): void {
    this.charge.carry(body.length);
    this.writeFrom(body, 0);
  }

  private writeFrom(body: Buffer, start: number): void {
    const end = start + SLICE_BYTES;
    this.watch.touch();
    this.charge.awaitPeer();
    if (end >= body.length) this.output.end(body.subarray(start));
    else this.output.write(body.subarray(start, end), (error) => error || this.writeFrom(body, end));
  }
}
