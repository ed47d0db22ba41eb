// Bytes above 127 in a request's path or query, as curl sends what it is given.
import { once } from "node:events";
import { connect } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { connect as connectTls } from "node:tls";
import { afterAll, describe, expect, onTestFinished, test } from "vitest";
import { authority } from "../../support/certificates.ts";
import { client, demoBackend, exposed, PROBE, route, STREAMS, serveConfig } from "../../support/gateway.ts";
import { httpBackend, mirror } from "../../support/http-backend.ts";
import { http2Call, http2Session, statusesIn } from "../../support/raw.ts";

const RAW = Buffer.from("中文").toString("latin1");
const ESCAPED = encodeURIComponent("中文");
const [trpc, web] = [await demoBackend("trpc", afterAll), await httpBackend(mirror("web"), afterAll)];
const { ca, issue } = await authority("test");
const { cert, key } = await issue("localhost");
const LISTENERS = {
  http: {},
  fasthttp: { protocol: "fasthttp" },
  public: { profile: "public" },
  "trpc-go": { profile: "trpc-go" },
  tls: { tls_cert: "cert.pem", tls_key: "key.pem" },
  impatient: { idletime: 300 },
};
const gateway = await serveConfig(
  {
    listeners: Object.values(LISTENERS),
    client: [
      client("probe", "trpc", trpc.port, { ...exposed, methods: { [`${PROBE.slice(1)}/Echo`]: { safe: true } } }),
      client("web", "fasthttp", web.port),
    ],
    router: [route("/web/", "web"), route("/中文", "probe", { rewrite: `${PROBE}/Echo` })],
  },
  { whenDone: afterAll, files: { "cert.pem": cert, "key.pem": key } },
);
const portOf = (name) => gateway.ports[Object.keys(LISTENERS).indexOf(name)];

const head = (line, ...headers) => `${[`${line} HTTP/1.1`, "host: gw", ...headers].join("\r\n")}\r\n\r\n`;
const LAST = head("GET /web/last", "connection: close");
const seenIn = (text) =>
  [...text.matchAll(/"method":"([\w-]+)","url":"(.*?)".*?"body":"(.*?)"/g)].map((match) =>
    match.slice(1).join(" ").trim(),
  );

/** Each piece is a read of its own. Gives all that comes back until the gateway closes. */
async function exchange(name, pieces, pauseMs = 15) {
  const options = { port: portOf(name), host: "127.0.0.1", noDelay: true };
  const socket = (name === "tls" ? connectTls({ ...options, ca }) : connect(options)).on("error", () => undefined);
  onTestFinished(() => socket.destroy());
  const chunks = [];
  const closed = new Promise((resolve) => socket.on("data", (chunk) => chunks.push(chunk)).on("close", resolve));
  await once(socket, name === "tls" ? "secureConnect" : "connect");
  for (const [index, piece] of pieces.entries()) {
    if (index > 0) await sleep(pauseMs);
    if (socket.writable) socket.write(piece, "latin1");
  }
  await closed;
  return Buffer.concat(chunks).toString();
}

test.each(["http", "fasthttp", "public", "trpc-go", "tls"])(
  "a %s listener reads them, first and later",
  async (name) => {
    const text = await exchange(name, [
      head(`GET ${PROBE}/Echo?text=${RAW}`),
      head(`GET /${RAW}?text=${RAW}!`),
      head(`GET /web/${RAW}/a?${RAW}=%41&\xd6\xd0`) + LAST,
    ]);
    expect(statusesIn(text)).toEqual([200, 200, 200, 200]);
    expect(text).toMatch(/"text":"中文".*"text":"中文!"/s);
    expect(seenIn(text)).toEqual([`GET /web/${ESCAPED}/a?${ESCAPED}=%41&%D6%D0`, "GET /web/last"]);
  },
);

test("so does HTTP/2", async () => {
  const session = http2Session(portOf("http"));
  expect((await http2Call(session, { ":path": `/${RAW}?text=${RAW}` })).text).toContain('"text":"中文"');
  expect(JSON.parse((await http2Call(session, { ":path": `/web/${RAW}?${RAW}` })).text).url).toBe(
    `/web/${ESCAPED}?${ESCAPED}`,
  );
});

describe("the request is the same", () => {
  const post = `${head(`POST /web/${RAW}?a=${RAW}`, "content-length: 5")}hello`;
  const seen = `POST /web/${ESCAPED}?a=${ESCAPED} hello`;
  const before = `${head("PUT /web/before", "content-length: 8")}GET /web`;

  test.each(["http", "tls"])("wherever it is cut, over %s", async (name) => {
    const whole = before + post;
    const cuts = Array.from({ length: 32 }, (_, index) => before.length - 2 + index);
    const texts = await Promise.all(cuts.map((at) => exchange(name, [whole.slice(0, at), whole.slice(at) + LAST], 50)));
    expect(texts.map(seenIn)).toEqual(cuts.map(() => ["PUT /web/before GET /web", seen, "GET /web/last"]));
  });

  test("byte by byte", async () => {
    expect(seenIn(await exchange("http", [...post.slice(0, 30), post.slice(30) + LAST], 3))).toEqual([
      seen,
      "GET /web/last",
    ]);
  });

  test("as one of hundreds in a read, and in order", async () => {
    const numbers = Array.from({ length: 300 }, (_, number) => number);
    const text = await exchange("http", [numbers.map((number) => head(`GET /${RAW}?count=${number}`)).join("") + LAST]);
    expect([...text.matchAll(/"count":(\d+)/g)].map(([, count]) => Number(count))).toEqual(numbers);
  });

  test("as a WebSocket's handshake", async () => {
    const upgrade = [
      "connection: upgrade",
      "upgrade: websocket",
      "sec-websocket-version: 13",
      `sec-websocket-key: ${"A".repeat(22)}==`,
    ];
    const request = '{"text":"hi"}';
    const frames = `\x81${String.fromCharCode(0x80 + request.length)}\0\0\0\0${request}`;
    const socket = connect(portOf("http"), "127.0.0.1");
    onTestFinished(() => socket.destroy());
    socket.write(head(`GET ${STREAMS}/Chat?${RAW}`, ...upgrade) + frames, "latin1");
    let text = "";
    for await (const chunk of socket) {
      text += chunk;
      if (text.includes('"text":"hi"')) break;
    }
    expect([statusesIn(text), text.includes('"text":"hi"')]).toEqual([[101], true]);
  });
});

describe.each(["http", "tls"])("a verb that ends in another, over %s,", (name) => {
  const before = `${head("PUT /web/before", "content-length: 4")}PROP`;

  test("is read first, behind a head, behind chunks, and after a body's read", async () => {
    const chunked = `${head(`UNLOCK /web/${RAW}`, "transfer-encoding: chunked")}2\r\nUN\r\n0\r\n\r\n`;
    const text = await exchange(
      name,
      [
        head(`PROPPATCH /web/${RAW}`) + chunked + head(`UNLINK /web/${RAW}`) + before,
        `\r\n${head(`M-SEARCH /web/${RAW}`)}${before}`,
        head(`PATCH /web/${RAW}`) + before,
        "REB",
        head(`IND /web/${RAW}`) + LAST,
      ],
      100,
    );
    expect(
      seenIn(text)
        .map((seen) => seen.split(" ")[0])
        .join(" "),
    ).toBe("PROPPATCH UNLOCK UNLINK PUT M-SEARCH PUT PATCH PUT REBIND GET");
  });

  test("is never made of a body's last bytes", async () => {
    const request = head(`PATCH /web/${RAW}`) + LAST;
    for (const pieces of [
      [before + request],
      [before.slice(0, -4), `PROP${request}`],
      [`${before}PA`, request.slice(2)],
    ])
      expect(await exchange(name, pieces)).not.toMatch(/PATCH|\/web\/last/);
  });
});

test("a body that looks like such a request is not touched", async () => {
  const body = `GET /${RAW} HTTP/1.1`;
  const text = await exchange("http", [head(`POST /web/${RAW}`, `content-length: ${body.length}`) + body + LAST]);
  expect(seenIn(text)).toEqual([`POST /web/${ESCAPED} GET /中文 HTTP/1.1`, "GET /web/last"]);
});

test.each([
  ["two lengths", `${head(`POST /web/${RAW}`, "content-length: 1", "content-length: 2")}ab`, 400],
  [
    "a length and chunks",
    `${head(`POST /web/${RAW}`, "content-length: 5", "transfer-encoding: chunked")}0\r\n\r\n`,
    400,
  ],
  ["a bare line feed", `GET /web/${RAW} HTTP/1.1\r\nhost: gw\nx: y\r\n\r\n`, 400],
  ["a space before a colon", head(`GET /web/${RAW}`, "content-length : 0"), 400],
  ["a folded header", head(`GET /web/${RAW}`, "x: a", " b"), 400],
  ["a control character in the target", head(`GET /web/${RAW}\x7f`), 400],
  ["a space in the target", head(`GET /web/${RAW} a`), 400],
  ["no slash", head(`GET ${RAW}`), 400],
  ["a head over the limit", head(`GET /web/${RAW.repeat(2000)}`), 431],
])("%s is still refused", async (_, request, status) => {
  const text = await exchange("http", [request + LAST]);
  expect([statusesIn(text), seenIn(text)]).toEqual([[status], []]);
});

test("a head that never ends is still cut off", async () => {
  const startedAt = performance.now();
  const text = await exchange("impatient", [`GET /web/${RAW}`]);
  expect(statusesIn(text)).toEqual([408]);
  expect(performance.now() - startedAt).toBeGreaterThan(250);
  const dripped = await exchange("impatient", ["GET /web/", ...RAW, ` HTTP/1.1\r\nhost: gw\r\n\r\n${LAST}`], 100);
  expect(seenIn(dripped)).toEqual([]);
});
