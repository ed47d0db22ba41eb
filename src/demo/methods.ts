import type { JsonObject } from "@bufbuild/protobuf";
import { BridgeError } from "../../codecs/core/index.ts";
import type { Implementation, Invocation } from "../services/local.ts";

const MOST_BOOKS = 100;

/** The methods of proto/demo, by name. */
export const DEMO_METHODS: ReadonlyMap<string, Implementation> = new Map<string, Implementation>([
  ["Echo", ({ request }) => request()],
  ["EchoOrder", ({ request }) => request()],
  ["Fail", fail],
  ["Sleep", sleep],
  ["Inspect", inspect],
  ["Count", count],
  ["Sum", sum],
  ["Chat", ({ requests }) => requests()],
  ["SayHello", async ({ request }) => ({ greeting: `Hello, ${(await request()).name ?? "world"}!` })],
  ["GetBook", async ({ request }) => book((await request()).name)],
  ["ListBooks", listBooks],
  ["CreateBook", createBook],
  ["UpdateBook", ({ request }) => request()],
  ["ReadBook", readBook],
]);

function book(name: unknown = ""): JsonObject {
  return { name: String(name), title: "Journey to the West", page_count: 100 };
}

async function listBooks({ request }: Invocation): Promise<JsonObject> {
  const { parent = "", page_size: size = 1 } = await request();
  const length = Math.min(Number(size), MOST_BOOKS);
  return { books: Array.from({ length }, (_, index) => book(`${parent}/books/${index + 1}`)) };
}

async function createBook({ request }: Invocation): Promise<JsonObject> {
  const { parent = "", book: given } = await request();
  return { ...Object(given), name: `${parent}/books/1` };
}

async function readBook({ request }: Invocation): Promise<JsonObject> {
  const text = `This is the text of ${(await request()).name ?? "a book"}.\n`;
  return { content_type: "text/plain; charset=utf-8", data: Buffer.from(text).toString("base64") };
}

async function fail({ request }: Invocation): Promise<JsonObject> {
  const { code = 0, message = "", framework = false } = await request();
  if (code === 0) return {};
  throw new BridgeError(Number(code), String(message), { fault: "backend", business: !framework });
}

async function sleep({ call, request }: Invocation): Promise<JsonObject> {
  const note = await request();
  let timer: NodeJS.Timeout | undefined;
  try {
    return await call.lifetime.until<JsonObject>((resolve) => {
      timer = setTimeout(resolve, Math.max(0, Number(note.count ?? 0)), note);
    });
  } finally {
    clearTimeout(timer);
  }
}

async function inspect({ call, replyMetadata }: Invocation): Promise<JsonObject> {
  const { serializer, compressor } = await call.message();
  const { caller, callee, flags, metadata } = call.envelope;
  replyMetadata.set("seen", Buffer.from("yes"));
  return {
    caller,
    callee,
    func: call.path,
    timeout_ms: call.lifetime.remainingMs(),
    content_type: serializer.trpcId,
    content_encoding: compressor?.trpcId ?? 0,
    message_type: flags,
    trans_info: Object.fromEntries([...metadata].map(([key, value]) => [key, value.toString("base64")])),
  };
}

async function* count({ request }: Invocation): AsyncGenerator<JsonObject> {
  const { text = "", count: last = 0 } = await request();
  for (let number = 1; number <= Number(last); number++) yield { text, count: number };
  if (text === "fail")
    throw new BridgeError(10_002, "failed after the last note", { fault: "backend", business: true });
}

async function sum({ requests }: Invocation): Promise<JsonObject> {
  const total = { text: "", count: 0 };
  for await (const { text = "", count: amount = 0 } of requests()) {
    total.text += text;
    total.count = (total.count + Number(amount)) | 0;
  }
  return total;
}
