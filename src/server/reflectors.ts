import type { Log, Transport } from "../../codecs/core/index.ts";
import { forEachPausing, type Pausable } from "../files/pace.ts";
import { formatProblem, Problems } from "../files/problems.ts";
import { Reflector } from "../upstream/discovery/reflector.ts";
import type { LoadedPlan } from "./generation.ts";
import { type Plan, withSchemas } from "./plan.ts";

/** A reflector for each client that asks for one. */
export class Reflectors {
  private readonly byClient: Map<string, Reflector> = new Map();
  private readonly select: (client: string) => Transport;
  private readonly log: Log;
  /** The warnings that the schemas have drawn, so that each is logged only when it is new. */
  private told: ReadonlySet<string> = new Set();
  private readonly onChange: () => Promise<void>;

  constructor(select: (client: string) => Transport, log: Log, onChange: () => Promise<void>) {
    this.select = select;
    this.log = log;
    this.onChange = onChange;
  }

  /** The plan with the schemas that have been read so far. */
  *complete({ plan, warnings }: LoadedPlan): Pausable<Plan> {
    const problems = new Problems();
    const complete = yield* withSchemas(plan, (name) => this.byClient.get(name)?.schema, problems);
    const ofSchemas = [...this.byClient.values()].flatMap((reflector) => reflector.warnings);
    const lines = new Set([...problems.errors, ...problems.warnings, ...ofSchemas].map(formatProblem));
    // The checks have run on the whole plan again, and what the load itself found has been logged with it.
    if (lines.size > 0) yield* forEachPausing(warnings, (warning) => lines.delete(formatProblem(warning)));
    for (const line of lines) if (!this.told.has(line)) this.log.warn({}, line);
    this.told = lines;
    return complete;
  }

  /** Starts and stops reflectors to match the plan, and has each read its backend's schema now. */
  refresh({ clients }: Plan): Promise<unknown> {
    for (const [name, reflector] of this.byClient) {
      if (clients.get(name)?.reflects) continue;
      reflector.stop();
      this.byClient.delete(name);
    }
    for (const { name, reflects, needs } of clients.values()) {
      if (!reflects) continue;
      const reflector =
        this.byClient.get(name) ?? new Reflector(name, () => this.select(name), this.log, this.onChange);
      reflector.needs = needs;
      this.byClient.set(name, reflector);
    }
    return Promise.all([...this.byClient.values()].map((reflector) => reflector.refresh()));
  }

  /** The clients whose backends have neither told their schemas nor said that they have no reflection. */
  unanswered({ clients }: Plan): string[] {
    return [...clients.values()]
      .filter(({ name, reflects }) => reflects && !this.byClient.get(name)?.hasAnswered)
      .map(({ name }) => name);
  }

  stop(): void {
    for (const reflector of this.byClient.values()) reflector.stop();
  }
}
