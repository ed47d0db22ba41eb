import type { JsonOptions } from "../../core/format.ts";

export type JsonPreset = "trpc" | "rest" | "standard";

export const JSON_PRESETS: Readonly<Record<JsonPreset, JsonOptions>> = {
  trpc: { names: "proto", enums: "numbers", defaults: "print", unknownFields: "refuse" },
  rest: { names: "camel", enums: "names", defaults: "print", unknownFields: "ignore" },
  standard: { names: "camel", enums: "names", defaults: "omit", unknownFields: "ignore" },
};
