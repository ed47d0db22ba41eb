import { create, fromBinary, toBinary } from "@bufbuild/protobuf";
import { describe, expect, test } from "vitest";
import { unaryReply } from "../../../../codecs/core/call.ts";
import { BridgeError } from "../../../../codecs/core/error.ts";
import { message, only } from "../../../../codecs/core/payload.ts";
import { jsonSerializer } from "../../../../codecs/formats/json/serializer.ts";
import { protobufSerializer } from "../../../../codecs/formats/protobuf/serializer.ts";
import { rawSerializer } from "../../../../codecs/formats/raw.ts";
import { errorOfHttpStatus } from "../../../../codecs/protocols/http/status.ts";
import { withoutPauses } from "../../../../src/files/pace.ts";
import { Problems } from "../../../../src/files/problems.ts";
import { errorDetailsSchema } from "../../../../src/schema/standard.ts";
import { withSchemas } from "../../../../src/server/plan.ts";
import { decode, encode, FULL_NOTE, HIDING, NOTE_URL, VISIBLE_NOTE } from "../../../support/hiding.ts";
import { proxyWith, rpcCall } from "../../../support/proxy.ts";

const GET = "/h.Notes/Get";
const DETAILS = "grpc-status-details-bin";
const PUBLIC = { profile: "public" };
const asProtobuf = (bytes) => message(bytes, protobufSerializer);
const asJson = (json) => message(Buffer.from(JSON.stringify(json)), jsonSerializer);
const record = (number, ...parts) => {
  const content = Buffer.concat(parts.map((part) => Buffer.from(part)));
  return Buffer.concat([Buffer.from([(number << 3) | 2, content.length]), content]);
};

/** The backend keeps what it gets, and answers with `reply`. */
async function hiding({ reply = asProtobuf(encode(FULL_NOTE)), client, ...more } = {}) {
  const got = [];
  const unary = async (_, __, request) => {
    got.push(request);
    if (reply instanceof Error) throw reply;
    return unaryReply(reply);
  };
  const proxy = await proxyWith({ script: { unary }, client: { ...HIDING, ...client }, ...more });
  const rpc = (request, path = GET) =>
    proxy.handler(rpcCall(path, { message: () => request, accepts: asProtobuf(), streamAccepts: asProtobuf() }));
  return { ...proxy, got, rpc, last: (type) => decode(got.at(-1).bytes, type) };
}

describe.each([
  ["protobuf", asProtobuf(encode(FULL_NOTE)), (bytes) => decode(bytes)],
  ["json", asJson(FULL_NOTE), (bytes) => JSON.parse(bytes)],
])("with a backend that speaks %s", (serialization, reply, read) => {
  test("a hidden field crosses in neither direction, wherever it is", async () => {
    const { http, rpc, got } = await hiding({ reply, client: { serialization } });
    const { payload } = await rpc(asProtobuf(encode(FULL_NOTE)));
    expect(decode(payload.bytes)).toEqual(VISIBLE_NOTE);
    for (const path of [GET, "/v1/notes"]) {
      const { status, text } = await http(path, { body: FULL_NOTE });
      expect([status, JSON.parse(text).children[1].children[0].id]).toEqual([200, "4"]);
      expect(text).not.toMatch(/secret/i);
    }
    expect(got.map(({ bytes }) => read(bytes))).toEqual([VISIBLE_NOTE, VISIBLE_NOTE, VISIBLE_NOTE]);
  });

  test("response_body is filtered, and one that is hidden is empty", async () => {
    const { http } = await hiding({ reply, client: { serialization, json: "standard" } });
    expect(JSON.parse((await http("/v1/children", { body: {} })).text)).toEqual(VISIBLE_NOTE.children);
    expect((await http("/v1/owner", { body: {} })).text).toBe("{}");
  });
});

test("a hidden field is accepted and cleared in a query and in a path", async () => {
  const { http, last } = await hiding();
  const query = "text=t&secret_owner=x&quoted.SecretOwner=x&quoted.id=2";
  for (const url of [`${GET}?id=1&${query}`, `/v1/notes/1?${query}`, `/v1/owners/x/notes/1?${query}`]) {
    expect((await http(url)).status).toBe(200);
    expect(last()).toEqual({ id: "1", text: "t", quoted: { id: "2" } });
  }
});

test("the hint for an unknown field does not name a hidden one", async () => {
  const { http } = await hiding();
  for (const { status, text } of [await http(GET, { body: { owner: 1 } }), await http("/v1/notes/1?owner=1")]) {
    expect([status, text]).toEqual([400, expect.stringContaining("h.Note has id, text,")]);
    expect(text).not.toContain("secret");
  }
});

test("an update mask loses its hidden paths, and is never left empty by that", async () => {
  const { http, rpc, last } = await hiding();
  const patch = (query) => http(`/v1/notes/1${query}`, { verb: "PATCH", body: { text: "t", secretOwner: "x" } });
  await patch("");
  expect(last("h.UpdateNote")).toEqual({ note: { id: "1", text: "t" }, update_mask: "text" });
  await patch("?update_mask=secretOwner,text,quoted.secret_owner,by_name.a.secret_owner,note.secret_owner");
  expect(last("h.UpdateNote").update_mask).toBe("text");
  await rpc(asProtobuf(encode({ update_mask: "secretOwner,pay" }, "h.UpdateNote")), "/h.Notes/Update");
  expect(last("h.UpdateNote").update_mask).toBe("pay");
  expect((await patch("?update_mask=secretOwner")).status).toBe(400);
});

test("each message of a stream is filtered, both ways", async () => {
  const got = [];
  async function* replies(requests) {
    for await (const { bytes } of requests) {
      got.push(decode(bytes));
      yield asProtobuf(encode(FULL_NOTE));
    }
  }
  const stream = async (_, __, { messages }) => ({ kind: "stream", metadata: new Map(), messages: replies(messages) });
  const { handler } = await proxyWith({ script: { stream }, client: HIDING });
  const messages = () => ({ serializer: protobufSerializer, messages: only(asProtobuf(encode(FULL_NOTE))) });
  const call = rpcCall("/h.Notes/Chat", { messages, streamAccepts: asProtobuf() });
  for await (const { bytes } of (await handler(call)).messages) got.push(decode(bytes));
  call.lifetime.finish();
  expect(got).toEqual([VISIBLE_NOTE, VISIBLE_NOTE]);
});

describe("what cannot be inspected does not get out", () => {
  const unknownAny = asProtobuf(record(13, record(1, "x/y.Unknown"), record(2, "secret")));
  const untypedAny = asProtobuf(record(13, record(2, "secret")));
  const truncated = asProtobuf(record(8, [0x12, 9, 1]));
  test.each([
    ["an Any of an unknown type", unknownAny, 400],
    ["an Any with no type", untypedAny, 400],
    ["a malformed part", truncated, 400],
    ["another serialization", message(Buffer.from("secret"), rawSerializer), 415],
    ["broken JSON", message(Buffer.from('{"secret_owner": secret}'), jsonSerializer), 400],
  ])("%s", async (_, unreadable, httpStatus) => {
    const { http, rpc, got } = await hiding({ reply: unreadable });
    await expect(rpc(unreadable)).rejects.toMatchObject({ httpStatus });
    expect(got).toEqual([]);
    await expect(rpc(asProtobuf(encode({})))).rejects.toThrow("cannot read the backend's reply");
    expect((await http(GET, { body: {} })).text).not.toContain("secret");
  });

  test("a later type in an Any cannot claim an earlier value", async () => {
    const value = encode({ secret_owner: "secret" });
    const split = [record(13, record(1, "x/h.Plain"), record(2, value)), record(13, record(1, NOTE_URL))];
    const { rpc, last } = await hiding();
    await rpc(asProtobuf(Buffer.concat(split)));
    expect(last()).toEqual({ extra: { "@type": NOTE_URL } });
  });

  test("nor does an HTTP backend's error page", async () => {
    const { http } = await hiding({ reply: errorOfHttpStatus(409, '{"secret_owner":"x"}', {}) });
    const { status, text } = await http(GET, { body: {} });
    expect([status, JSON.parse(text).message]).toEqual([409, "the backend answered HTTP 409"]);
  });
});

test("error details are filtered as JSON and as metadata, and those that cannot be read are dropped", async () => {
  const Status = errorDetailsSchema().registry.getMessage("google.rpc.Status");
  const details = [
    { typeUrl: NOTE_URL, value: encode(FULL_NOTE) },
    { typeUrl: "x/y.Unknown", value: Buffer.from("secret") },
    { typeUrl: "x/google.rpc.ErrorInfo", value: record(1, "WHY") },
  ];
  const metadata = new Map([[DETAILS, Buffer.from(toBinary(Status, create(Status, { code: 5, details })))]]);
  const reply = new BridgeError(5, "no", { fault: "backend", business: true, metadata, leadingMetadata: metadata });
  const { http, rpc } = await hiding({ reply });
  expect(JSON.parse((await http(GET, { body: {} })).text).details).toMatchObject([{ id: "1" }, { reason: "WHY" }]);
  const error = await rpc(asProtobuf(encode({}))).catch((thrown) => thrown);
  expect(JSON.stringify(error.options.details)).not.toMatch(/secret/i);
  for (const each of [error.metadata, error.options.leadingMetadata]) {
    const status = fromBinary(Status, each.get(DETAILS));
    expect([status.code, status.details.length, decode(status.details[0].value)]).toEqual([5, 2, VISIBLE_NOTE]);
  }
});

test("a method with nothing to hide keeps its very bytes, and only it passes through to a web service", async () => {
  const request = asProtobuf(encode({ id: "1" }, "h.Plain"));
  const { rpc, got } = await hiding({ reply: request });
  expect((await rpc(request, "/h.Notes/Ping")).payload).toBe(request);
  expect(got[0]).toBe(request);
  const web = await hiding({ back: { name: "web", relaysTo: "web", serialization: "json" }, reply: asJson(FULL_NOTE) });
  await web.http("/h.Notes/Ping", { body: {} });
  expect((await web.http(GET, { body: FULL_NOTE })).text).not.toContain("secret");
  expect(web.sent.map(({ mode }) => mode)).toEqual(["relay", "unary"]);
});

test("a client that stands in for another hides what either does", async () => {
  const next = { name: "next", protocol: "scripted", target: "ip://127.0.0.1:2" };
  const { http, sent } = await hiding({
    client: { methods: { "*": { target_service: [{ service: "next" }] } } },
    others: [{ ...next, proto: HIDING.proto, hidden_fields: ["h.Note.text"] }],
  });
  expect((await http(GET, { body: {} })).text).not.toMatch(/secret|text/);
  expect(sent[0].port).toBe(2);
});

describe("plugins", () => {
  test("their answers are filtered, and keep what is not the method's", async () => {
    const body = `{"big":12345678901234567890,${JSON.stringify(FULL_NOTE).slice(1)}`;
    const { http, rpc } = await hiding({ hooks: { mock: { before: () => ({ body }) } } });
    const { text } = await http(GET, { body: {} });
    expect(text).toBe(`{"big":12345678901234567890,${JSON.stringify(VISIBLE_NOTE).slice(1)}`);
    expect(decode((await rpc(asProtobuf(encode({})))).payload.bytes)).toEqual(VISIBLE_NOTE);
  });

  test("an answer that cannot be read fails the call", async () => {
    const { http } = await hiding({ hooks: { mock: { before: () => ({ body: "secret_owner=x" }) } } });
    expect(await http(GET, { body: {} })).toMatchObject({ status: 500, text: expect.not.stringContaining("secret") });
  });

  test("they cannot put a hidden field back", async () => {
    const after = (_, reply) => {
      reply.body = Buffer.from(JSON.stringify([{ id: "9", secretOwner: "x" }]));
    };
    const { http } = await hiding({ hooks: { edit: { needsReplyBody: true, after } } });
    expect((await http("/v1/children", { body: {} })).text).toBe('[{"id":"9"}]');
  });
});

test("a rule on a hidden field is not checked, and the others see the field unset", async () => {
  const { http, last } = await hiding({ client: { validate: true }, reply: asProtobuf(encode({})) });
  const check = async (body) => (await http("/h.Notes/Check", { body })).status;
  expect(await check({ name: "ann", secret_token: "ann" })).toBe(200);
  expect(last("h.Checked")).toEqual({ name: "ann" });
  expect([await check({ name: "a" }), await check({ name: "root" })]).toEqual([400, 400]);
});

test.each([
  ["h.Note.secret_ownr", 'did you mean "h.Note.secret_owner"?'],
  ["Note.text", 'did you mean "h.Note.text"?'],
  ["google.protobuf.Any.value", "name the field that holds it"],
])("hidden_fields: [%s] is an error at load", async (name, fix) => {
  await expect(hiding({ client: { hidden_fields: [name] } })).rejects.toThrow(fix);
});

test("a name that a schema by reflection lacks is a warning", async () => {
  const { plan } = await hiding({ listener: PUBLIC });
  const notes = plan.clients.get("notes");
  const reflecting = { ...notes, reflects: true, entry: { ...notes.entry, hidden_fields: ["h.Note.txet"] } };
  const problems = new Problems();
  withoutPauses(withSchemas({ ...plan, clients: new Map([["notes", reflecting]]) }, () => notes.schema, problems));
  expect([problems.errors, problems.warnings]).toMatchObject([
    [],
    [{ message: expect.stringContaining('"h.Note.text"?') }],
  ]);
});

describe("google.api.visibility", () => {
  const note = { staff_memo: "m", pay: "BARTER", pays: ["CARD", "BARTER"], pay_by_day: { a: "BARTER", b: "CARD" } };
  const visible = { pays: ["CARD"], pay_by_day: { b: "CARD" } };
  const restricted = (more) =>
    hiding({ reply: asProtobuf(encode(note)), ...more, client: { hidden_fields: [], ...more.client } });

  test("hides fields and enum values under public", async () => {
    const { http, rpc, last, warnings } = await restricted({ listener: PUBLIC });
    expect([decode((await rpc(asProtobuf(encode(note)))).payload.bytes), last()]).toEqual([visible, visible]);
    const { text } = await http("/v1/notes", { body: { staffMemo: "m", pay: 1 } });
    expect([JSON.parse(text).pays, last()]).toEqual([["CARD"], {}]);
    expect(text).not.toMatch(/staff|BARTER/i);
    expect(warnings).toEqual([]);
  });

  test("is ignored under internal, with a warning", async () => {
    const { rpc, last, warnings } = await restricted({});
    expect([decode((await rpc(asProtobuf(encode(note)))).payload.bytes), last()]).toEqual([note, note]);
    expect(warnings).toEqual([expect.stringMatching(/restricts \/h.Notes\/Wipe and 2 more.*profile: public/)]);
  });

  test.each([
    [{}, undefined, 200, 400],
    [PUBLIC, undefined, 400, 200],
    [PUBLIC, { unknown_fields: "ignore" }, 200, 200],
    [PUBLIC, { unknown_fields: "refuse" }, 400, 400],
  ])(
    "with %o and json %o, an unknown enum name is %d and an unknown parameter %d",
    async (listener, json, ...wanted) => {
      const { http } = await restricted({ listener, client: json && { json } });
      const [body, rule, path] = [
        await http("/v1/notes", { body: { pay: "GOLD" } }),
        await http("/v1/notes/1?utm=x"),
        await http(`${GET}?utm=x`),
      ];
      expect([body.status, rule.status, path.status]).toEqual([...wanted, wanted[1]]);
      if (body.status === 400) expect(body.text).toContain("a value of h.Pay (CASH, CARD)");
    },
  );
});
