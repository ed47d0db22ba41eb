import { BridgeError } from "../../../codecs/core/index.ts";
import { Inputs } from "../../files/inputs.ts";
import { Problems } from "../../files/problems.ts";
import type { Generations } from "../generations.ts";
import { withChanges } from "./bootstrap.ts";
import type { CommandResult, FindingChanges } from "./messages.ts";

type Decision = "commit" | "abort";

/** A worker's side of a reload: it prepares what the main process has, and then waits to be told what to do with it. */
export class ReloadFollower {
  private readonly generations: Generations;
  private pending:
    | { readonly decide: (decision: Decision) => void; readonly ended: Promise<CommandResult> }
    | undefined;

  constructor(generations: Generations) {
    this.generations = generations;
  }

  /** Resolves once the generation is prepared, or has failed to be. */
  prepare(changes: FindingChanges): Promise<CommandResult> {
    const { generations } = this;
    return new Promise((prepared) => {
      let decide: (decision: Decision) => void = () => undefined;
      // An abort may come before the generation is ready, when another worker has failed first.
      const decision = new Promise<Decision>((resolve) => {
        decide = resolve;
      });
      const ended = generations
        .inTurn(() => {
          const given = withChanges(generations.current.loaded.findings, changes);
          return generations.reload(new Problems(new Inputs({ given })), async ({ loaded: { compiledFiles } }) => {
            prepared({ compiledFiles });
            if ((await decision) === "abort") throw new Error("the reload was aborted");
          });
        })
        .then(
          (): CommandResult => ({}),
          (thrown: unknown): CommandResult => ({ failure: BridgeError.from(thrown).fullMessage }),
        );
      void ended.then(prepared);
      this.pending = { decide, ended };
    });
  }

  /** Resolves once the generation is in force, or has been dropped. */
  async decide(decision: Decision): Promise<CommandResult> {
    const { pending } = this;
    this.pending = undefined;
    pending?.decide(decision);
    return pending?.ended ?? { failure: "no reload has been prepared" };
  }
}
