import type { InitializeHook, LoadHook, ResolveHook } from "node:module";

/** Node's loader hooks, by which one module is imported from given bytes in place of its file's. */

export interface GivenModule {
  readonly url: string;
  readonly source: Uint8Array;
}

let given: GivenModule | undefined;

export const initialize: InitializeHook<GivenModule> = (data) => {
  given = data;
};

export const resolve: ResolveHook = (specifier, context, next) =>
  specifier === given?.url ? { url: specifier, shortCircuit: true } : next(specifier, context);

export const load: LoadHook = async (url, context, next) => {
  if (url !== given?.url) return next(url, context);
  const { source } = given;
  // Node goes by the file's ending and the nearest package.json, but can do so only while the file exists.
  const { format } = await Promise.resolve(next(url, context)).catch(() => ({
    format: new URL(url).pathname.endsWith(".cjs") ? ("commonjs" as const) : ("module" as const),
  }));
  return { format, source, shortCircuit: true };
};
