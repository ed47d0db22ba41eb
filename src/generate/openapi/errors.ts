import { type ListenOptions, statusOfNumber } from "../../../codecs/core/index.ts";
import { type JsonSchema, WELL_KNOWN_SCHEMAS } from "./json-schema.ts";

const STATUS_COUNT = 16;

export const ERROR_NAME = "Error";
export const ERROR: JsonSchema = { $ref: `#/components/schemas/${ERROR_NAME}` };
export const ERROR_RESPONSE: object = { $ref: `#/components/responses/${ERROR_NAME}` };

const DETAILS: JsonSchema = {
  type: "array",
  description: "A request that breaks validation rules gets a `google.rpc.BadRequest` with each field.",
  items: WELL_KNOWN_SCHEMAS.any,
};

const GRPC_ERROR_SCHEMA: JsonSchema = {
  type: "object",
  description: "A failure, be it the backend's or the gateway's.",
  properties: {
    code: { type: "integer", minimum: 1, maximum: STATUS_COUNT, description: "The number of the gRPC status." },
    message: { type: "string" },
    details: DETAILS,
  },
  required: ["code", "message", "details"],
};

const TRPC_ERROR_SCHEMA: JsonSchema = {
  type: "object",
  description: "A failure, be it the backend's or the gateway's.",
  properties: {
    code: { type: "integer", description: "The tRPC framework code, or the backend's business code." },
    status: { type: "string", enum: Array.from({ length: STATUS_COUNT }, (_, index) => statusOfNumber(index + 1)) },
    message: { type: "string" },
    details: DETAILS,
  },
  required: ["code", "status", "message", "details"],
};

export function errorSchema(format: ListenOptions["errorFormat"]): JsonSchema {
  return format === "grpc" ? GRPC_ERROR_SCHEMA : TRPC_ERROR_SCHEMA;
}

const HEADERS = {
  "trpc-ret": { description: "The code, if it is the framework's or the gateway's.", schema: { type: "integer" } },
  "trpc-func-ret": { description: "The code, if it is a business code.", schema: { type: "integer" } },
  "trpc-error-msg": { description: "The message.", schema: { type: "string" } },
} as const;

export function errorResponse(errorsInHeaders: boolean): object {
  if (!errorsInHeaders)
    return { description: "A failure.", headers: HEADERS, content: { "application/json": { schema: ERROR } } };
  return {
    description: "A failure, with no body. A business error has these headers and the status 200.",
    headers: HEADERS,
  };
}
