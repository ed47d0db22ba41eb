import { fromBinary, type JsonObject } from "@bufbuild/protobuf";
import { type FileDescriptorProto, FileDescriptorProtoSchema } from "@bufbuild/protobuf/wkt";
import {
  BridgeError,
  Code,
  callerLeft,
  Lifetime,
  type Message,
  NO_ENVELOPE,
  type Transport,
} from "../../../codecs/core/index.ts";
import { protobufSerializer } from "../../../codecs/formats/index.ts";
import type { Pausable } from "../../files/pace.ts";
import { Problems } from "../../files/problems.ts";
import { WELL_KNOWN_FILES } from "../../schema/built-in.ts";
import { importsIn, nameIn } from "../../schema/descriptor-set.ts";
import { loadingSchema, type Schema } from "../../schema/load.ts";
import { repairReflected } from "../../schema/repair.ts";
import { ALL_METHODS, type ServedMethods } from "../../schema/served.ts";
import { grpcSchema } from "../../schema/standard.ts";
import { REFLECTION_PATHS } from "../../services/grpc-services.ts";
import { messageOfObject, objectOf } from "../../services/json-messages.ts";

const TIMEOUT_MS = 10_000;
const MAX_FILES = 20_000;

/** What a backend says about itself. */
export interface Description {
  readonly services: readonly string[];
  /** Each an encoded FileDescriptorProto, in base64. */
  readonly files: readonly string[];
}

/** The backend is up, and will tell nothing however long we wait. */
export class NoReflection extends Error {}

type Ask = (requests: readonly JsonObject[]) => Promise<JsonObject[]>;

/** Asks by gRPC reflection: v1, or else v1alpha. */
export async function describeBackend(transport: Transport): Promise<Description> {
  for (const path of REFLECTION_PATHS) {
    try {
      return await describe((requests) => ask(transport, path, requests));
    } catch (thrown) {
      if (!(thrown instanceof BridgeError) || thrown.status !== "UNIMPLEMENTED") throw thrown;
    }
  }
  throw new NoReflection("the backend does not serve gRPC reflection; turn that on, or name its .proto files");
}

/** Throws if there is a fault in what a `wanted` method needs. */
export function* schemaOfDescription(
  { services, files }: Description,
  wanted: ServedMethods = ALL_METHODS,
  problems: Problems = new Problems(),
): Pausable<Schema> {
  const compiled: FileDescriptorProto[] = [];
  for (const file of files) {
    compiled.push(fromBinary(FileDescriptorProtoSchema, Buffer.from(file, "base64")));
    yield;
  }
  yield* repairReflected(compiled);
  // The files may declare services that this backend does not serve.
  const isServed = ({ service }: { service: string }): boolean => services.includes(service);
  const served: ServedMethods = { key: wanted.key, has: (method) => isServed(method) && wanted.has(method) };
  const schema = yield* loadingSchema({ paths: [], include: [], compiled, served }, problems);
  const methodsByName = new Map([...schema.methodsByName].filter(([, method]) => isServed(method)));
  return {
    ...schema,
    methods: schema.methods.filter(isServed),
    methodsByName,
    leftOut: schema.leftOut.filter(isServed),
  };
}

async function describe(askAll: Ask): Promise<Description> {
  const [listing] = await askAll([{ list_services: "*" }]);
  const listed: { name?: string }[] = Object(listing?.list_services_response).service ?? [];
  const services = listed
    .map(({ name = "" }) => name)
    .filter((name) => !name.startsWith("grpc.reflection."))
    .sort();
  const files = new Map<string, string>();
  const asked = new Set<string>();
  let requests: JsonObject[] = services.map((name) => ({ file_containing_symbol: name }));
  while (requests.length > 0) {
    const imports: string[] = [];
    for (const response of await askAll(requests)) {
      for (const encoded of Object(response.file_descriptor_response).file_descriptor_proto ?? []) {
        const bytes = Buffer.from(encoded, "base64");
        files.set(nameIn(bytes), encoded);
        imports.push(...importsIn(bytes));
      }
    }
    if (files.size > MAX_FILES) throw new Error(`the backend describes more than ${MAX_FILES} files`);
    const missing = [...new Set(imports)].filter(
      (name) => !files.has(name) && !asked.has(name) && !WELL_KNOWN_FILES.has(name),
    );
    for (const name of missing) asked.add(name);
    requests = missing.map((name) => ({ file_by_filename: name }));
  }
  return { services, files: [...files.values()].sort() };
}

async function ask(transport: Transport, path: string, requests: readonly JsonObject[]): Promise<JsonObject[]> {
  const method = grpcSchema().methodsByName.get(path);
  if (method === undefined || transport.stream === undefined) throw new Error("reflection needs a gRPC backend");
  const { input, output } = method;
  async function* messages(): AsyncGenerator<Message> {
    for (const request of requests)
      yield messageOfObject(request, input, { serializer: protobufSerializer, compressor: undefined });
  }
  const lifetime = new Lifetime();
  lifetime.limit(TIMEOUT_MS, Code.Timeout);
  try {
    const reply = await transport.stream(
      lifetime,
      { path, envelope: NO_ENVELOPE },
      { serializer: protobufSerializer, messages: messages() },
      undefined,
    );
    const responses: JsonObject[] = [];
    for await (const response of reply.messages)
      if (responses.push(await objectOf(response, output)) === requests.length) break;
    return responses;
  } finally {
    lifetime.abort(callerLeft());
  }
}
