import type { Eventually } from "../../util/eventually.ts";
import type { Lifetime } from "../lifetime.ts";
import type { Message } from "../payload.ts";

/** Work on a large message needs several times its size while it runs, so only this many run at once in a process. */
const MOST_AT_ONCE = 2;
/** A module's serializer or compressor that never settles gives up its turn after this long. */
const LONGEST_TURN_MS = 10_000;

let running = 0;
const waiting: Set<() => void> = new Set();

function passTurn(): void {
  const [next] = waiting;
  if (next === undefined) running--;
  else {
    waiting.delete(next);
    next();
  }
}

async function takeTurn(lifetime: Lifetime): Promise<void> {
  if (running < MOST_AT_ONCE) {
    running++;
    return;
  }
  let start: (() => void) | undefined;
  try {
    await lifetime.until((resolve) => {
      start = resolve;
      if (lifetime.reason === undefined) waiting.add(resolve);
    });
  } finally {
    if (start !== undefined) waiting.delete(start);
  }
}

/** Charges a call for the steps that expand, convert and compress one message. Each is charged before it runs. */
export class Workspace {
  private readonly lifetime: Lifetime;
  private bytes: number = 0;

  constructor(lifetime: Lifetime) {
    this.lifetime = lifetime;
  }

  /** Reserves `expectedBytes`, runs the step, and leaves the call charged with the size of its result. */
  async run(expectedBytes: number, step: () => Eventually<Buffer>): Promise<Buffer> {
    this.add(expectedBytes);
    let result: Buffer | undefined;
    try {
      result = await step();
    } finally {
      this.release(Math.max(0, expectedBytes - (result?.length ?? 0)));
    }
    this.add(result.length - expectedBytes);
    return result;
  }

  /** As `run`, for a large message. A call that is aborted while it waits costs no work. */
  async runInTurn(expectedBytes: number, step: () => Eventually<Buffer>): Promise<Buffer> {
    await takeTurn(this.lifetime);
    let hasTurn = true;
    const leave = (): void => {
      if (hasTurn) passTurn();
      hasTurn = false;
    };
    const timer = setTimeout(leave, LONGEST_TURN_MS).unref();
    try {
      return await this.run(expectedBytes, step);
    } finally {
      clearTimeout(timer);
      leave();
    }
  }

  release(bytes: number = this.bytes): void {
    this.bytes -= bytes;
    this.lifetime.memory.release(bytes);
  }

  private add(bytes: number): void {
    if (bytes <= 0) return;
    reserve(this.lifetime, bytes);
    this.bytes += bytes;
  }
}

/** Charges bytes to a call. If there is no room, or the call is over, it throws why. */
export function reserve(lifetime: Lifetime, bytes: number): void {
  const { memory, reason } = lifetime;
  if (!memory.add(bytes)) throw reason ?? memory.refusal;
}

/** Gives `work` a workspace for as long as it runs. Charging the result is for whoever keeps it. */
export async function withWorkspace(
  lifetime: Lifetime,
  work: (workspace: Workspace) => Eventually<Message>,
): Promise<Message> {
  const workspace = new Workspace(lifetime);
  try {
    return await work(workspace);
  } catch (thrown) {
    throw lifetime.reason ?? thrown;
  } finally {
    workspace.release();
  }
}
