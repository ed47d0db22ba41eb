import type { Registry } from "../api/registry.ts";
import type { Sources } from "../config/load.ts";
import type { Findings } from "../files/inputs.ts";
import { Pace } from "../files/pace.ts";
import type { Problem, Problems } from "../files/problems.ts";
import type { Dispatcher } from "../proxy/dispatcher.ts";
import { type CompiledSchemas, SchemaCache } from "../schema/cache.ts";
import { loadPlan, type Plan } from "./plan.ts";

/** One load of the configuration, with what the next load and the workers take from it. */
export interface LoadedPlan {
  /** The plan as loaded, without the schemas that reflection brings. */
  readonly plan: Plan;
  readonly warnings: readonly Problem[];
  readonly findings: Findings;
  readonly schemas: CompiledSchemas;
  /** How many .proto files could not be taken from the load before. */
  readonly compiledFiles: number;
}

/** All that serves calls under one configuration. Nothing in it changes, and no call holds it once it is routed. */
export interface Generation {
  readonly loaded: LoadedPlan;
  /** The plan with the schemas that reflection has brought. */
  readonly plan: Plan;
  readonly dispatcher: Dispatcher;
}

/** With an `earlier` load, calls are being served: the work is then done in slices, and reuses what it can. */
export async function loadFrom(
  sources: Sources,
  base: Registry,
  problems: Problems,
  earlier?: LoadedPlan,
): Promise<LoadedPlan> {
  const cache = new SchemaCache(earlier?.schemas);
  const pace = new Pace(earlier === undefined ? "whole" : "sliced");
  const plan = await loadPlan(sources, base, problems, { pace, schemas: cache });
  const { warnings, inputs } = problems;
  return { plan, warnings, findings: inputs.findings, schemas: cache.schemas, compiledFiles: cache.compiledFiles };
}
