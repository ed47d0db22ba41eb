import type { IncomingMessage } from "node:http";
import { z } from "zod";
import type { Change, Question, RouteForm, Trial, TrialInput } from "./api.ts";
import { ConsoleError } from "./error.ts";

/** The bodies that the page sends. */

const MAX_BODY_BYTES: number = 4 * 2 ** 20;
const MAX_ROUTE_CHARACTERS = 65_536;

const text: z.ZodString = z.string();
const index: z.ZodNumber = z.number().int().nonnegative();
const routeYaml: z.ZodString = text.max(MAX_ROUTE_CHARACTERS, `a route may have ${MAX_ROUTE_CHARACTERS} characters`);

export const question: z.ZodType<Question> = z.object({
  url: text,
  verb: text.optional(),
  headers: z.array(text),
  body: text.optional(),
});

export const change: z.ZodType<Change> = z.object({
  source: text,
  version: text,
  index: index.optional(),
  yaml: routeYaml.optional(),
});

export const draft: z.ZodType<{ yaml: string; form?: RouteForm }> = z.object({
  yaml: routeYaml,
  form: z
    .object({
      id: text,
      method: text,
      is_regexp: text,
      http_method: text,
      host: text,
      rewrite: text,
      strip_path: text,
      hash_key: text,
      targets: z.array(z.object({ service: text, weight: text, index: index.optional() })),
    })
    .optional(),
});

export const trial: z.ZodType<Trial> = z.object({
  listener: index,
  verb: text,
  path: text,
  headers: z.array(text),
  body: text,
  open: z.boolean(),
});

export const trialInput: z.ZodType<TrialInput> = z.object({ id: text, text: text.optional() });

export async function bodyOf<Value>(request: IncomingMessage, shape: z.ZodType<Value>): Promise<Value> {
  // A page of another origin cannot send this type without asking first.
  if (!/^application\/json\b/i.test(request.headers["content-type"] ?? ""))
    throw new ConsoleError(415, "The body must be application/json.");
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of request.iterator({ destroyOnReturn: false })) {
    size += chunk.length;
    if (size > MAX_BODY_BYTES)
      throw new ConsoleError(413, `The console takes at most ${MAX_BODY_BYTES} bytes at a time.`);
    chunks.push(chunk);
  }
  const { data, error } = shape.safeParse(parsed(Buffer.concat(chunks).toString()));
  if (error === undefined) return data;
  throw new ConsoleError(
    400,
    error.issues.map(({ path, message }) => `${path.join(".") || "body"}: ${message}`)[0] ?? "",
  );
}

export function countIn(query: URLSearchParams, name: string): number | undefined {
  const value = query.get(name);
  if (value !== null && !/^\d{1,9}$/.test(value)) throw new ConsoleError(400, `${name}: expected a whole number`);
  return value === null ? undefined : Number(value);
}

function parsed(json: string): unknown {
  try {
    return JSON.parse(json);
  } catch {
    throw new ConsoleError(400, "The body is not JSON.");
  }
}
