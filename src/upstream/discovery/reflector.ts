import { createHash } from "node:crypto";
import { BridgeError, type Log, messageOf, type Transport } from "../../../codecs/core/index.ts";
import { type SchemaNeeds, unmetNeeds } from "../../config/schema-needs.ts";
import { Pace } from "../../files/pace.ts";
import { type Problem, Problems } from "../../files/problems.ts";
import { breakingChanges } from "../../schema/changes.ts";
import type { Schema } from "../../schema/load.ts";
import { ALL_METHODS } from "../../schema/served.ts";
import { type Description, describeBackend, NoReflection, schemaOfDescription } from "./reflect.ts";

const REFRESH_MS = 30_000;
const RETRY_MS = { first: 100, longest: 1000 } as const;

/** Keeps one client's schema as its backend tells it: at the start, after each lost connection, and twice a minute. */
export class Reflector {
  /** The last schema that was read. It stays while the backend is down. */
  schema: Schema | undefined = undefined;
  /** Why the last attempt failed, if it did. */
  failure: string | undefined = undefined;
  /** The warnings about the last schema that was read. */
  warnings: readonly Problem[] = [];
  /** What the configuration in force asks of the schema. It counts from the next reading on. */
  needs: SchemaNeeds = { served: ALL_METHODS, isValidated: false };
  /** Whether a schema has come into force, or the backend has said that it has no reflection. */
  hasAnswered: boolean = false;
  private readonly select: () => Transport;
  private readonly client: string;
  private readonly log: Log;
  private readonly onChange: () => unknown;
  private fingerprint: string = "";
  private adopting: Promise<unknown> = Promise.resolve();
  private retryMs: number = RETRY_MS.first;
  private timer: NodeJS.Timeout | undefined = undefined;
  private stopped: boolean = false;

  /** A reading is over when what `onChange` returns has settled. */
  constructor(client: string, select: () => Transport, log: Log, onChange: () => unknown) {
    this.client = client;
    this.select = select;
    this.log = log;
    this.onChange = onChange;
  }

  async refresh(): Promise<void> {
    clearTimeout(this.timer);
    try {
      await this.read(this.select());
      this.failure = undefined;
      this.hasAnswered = true;
      this.retryMs = RETRY_MS.first;
      this.schedule(REFRESH_MS);
    } catch (thrown) {
      const failure = thrown instanceof BridgeError ? thrown.fullMessage : messageOf(thrown);
      if (failure !== this.failure && !this.stopped)
        this.log.warn({ client: this.client }, `cannot read the backend's schema, and will try again: ${failure}`);
      this.failure = failure;
      this.hasAnswered ||= thrown instanceof NoReflection;
      this.schedule(this.retryMs);
      this.retryMs = Math.min(this.retryMs * 2, RETRY_MS.longest);
    }
  }

  stop(): void {
    this.stopped = true;
    clearTimeout(this.timer);
  }

  private async read(transport: Transport): Promise<void> {
    transport.watch?.(this.disconnected);
    const description = await describeBackend(transport);
    // Descriptions are adopted one at a time, or a slow compilation of an older description could finish last.
    const adopting = this.adopting.then(() => this.adopt(description));
    this.adopting = adopting.catch(() => undefined);
    await adopting;
  }

  private async adopt(description: Description): Promise<void> {
    const { needs } = this;
    const fingerprint = fingerprintOf(description, needs);
    if (fingerprint === this.fingerprint || this.stopped) return;
    const pace = new Pace("sliced");
    const problems = new Problems();
    const schema = await pace.run(schemaOfDescription(description, needs.served, problems));
    for (const problem of unmetNeeds(schema, needs)) problems.error(problem, problem.message);
    problems.throwIfAny();
    const changes = this.schema && (await pace.run(breakingChanges(this.schema, schema, needs.served)));
    if (this.stopped) return;
    if (changes !== undefined) this.log.warn({ client: this.client }, changes);
    this.schema = schema;
    this.warnings = problems.warnings;
    await this.onChange();
    this.fingerprint = fingerprint;
    this.log.info({ client: this.client, methods: schema.methods.length }, "read the backend's schema");
  }

  private readonly disconnected = (): void => this.schedule(RETRY_MS.first);

  private schedule(ms: number): void {
    clearTimeout(this.timer);
    if (!this.stopped) this.timer = setTimeout(() => this.refresh(), ms).unref();
  }
}

function fingerprintOf({ services, files }: Description, { served, isValidated }: SchemaNeeds): string {
  const hash = createHash("sha256").update(JSON.stringify([services, served.key, isValidated]));
  for (const file of files) hash.update(file).update(" ");
  return hash.digest("base64");
}
