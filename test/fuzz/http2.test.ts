// Our HTTP/2 server, with node:http2 as its caller and as the oracle for damaged input.
import { once } from "node:events";
import { connect, constants, createServer } from "node:http2";
import { buffer } from "node:stream/consumers";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { HeaderDecoder } from "../../codecs/transport/http2/hpack/decoder.ts";
import { RequestHeadReader } from "../../codecs/transport/http2/server/request-head.ts";
import { Violation } from "../../codecs/transport/http2/violation.ts";
import { GREETING, memorySocket, numbers, POST, serveHttp2, setting, settle, socketPair } from "../support/http2.ts";
import { H2, h2Block, h2Frame } from "../support/raw.ts";
import { cuts, damaged, forAll, forAllAsync, PATIENT, piecesOf, unlessRefused } from "./damage.ts";

const ignore = () => undefined;
const ownLines = (lines) => lines.filter((_, index) => lines[index - (index % 2)].startsWith("x-"));

describe("HTTP/2", PATIENT, () => {
  const anyText = fc.stringMatching(/^[!-~\x80-\xff]([\t -~\x80-\xff]{0,200}[!-~])?$/, { size: "large" });
  const values = fc.oneof(fc.constantFrom("a", "b", "c".repeat(400)), anyText);
  const fields = fc.dictionary(
    fc.stringMatching(/^x-([a-c]|key|[a-z0-9]{9})$/),
    fc.array(values, { minLength: 1, maxLength: 2 }),
  );
  const size = fc.oneof(fc.nat(40), fc.constantFrom(16_384, 16_385, 65_536, 300_000));
  const exchanges = fc.array(fc.record({ headers: fields, trailers: fields, size }), { minLength: 1, maxLength: 6 });
  const settings = fc.record({
    headerTableSize: fc.constantFrom(0, 100, 500, 4096, 65_536),
    initialWindowSize: fc.constantFrom(5000, 65_535, 2 ** 31 - 1),
  });
  const padding = fc.constantFrom(constants.PADDING_STRATEGY_NONE, constants.PADDING_STRATEGY_MAX);
  const linesOf = (record) => Object.entries(record).flatMap(([name, list]) => list.flatMap((value) => [name, value]));

  function echo(wire) {
    wire.start(200, ownLines(wire.rawHeaders));
    wire.body.on("end", () => wire.end([...wire.rawTrailers])).pipe(wire.output, { end: false });
  }

  async function expectEcho(session, { headers, trailers, size }) {
    const body = Buffer.alloc(size, "0123456789abc");
    const stream = session.request({ ":method": "POST", trailer: "any", ...headers }, { waitForTrailers: true });
    const seen = { head: [], trailers: [] };
    stream.on("wantTrailers", () => stream.sendTrailers(trailers)).end(body);
    stream.on("response", (_, __, lines) => seen.head.push(...ownLines(lines)));
    stream.on("trailers", (_, __, lines) => seen.trailers.push(...lines));
    expect((await buffer(stream)).equals(body)).toBe(true);
    expect(seen).toEqual({ head: linesOf(headers), trailers: linesOf(trailers) });
  }

  test("what Node's client sends comes back whole, however the bytes are cut and whatever its settings", () =>
    forAllAsync(
      0.15,
      exchanges,
      settings,
      settings,
      padding,
      cuts,
      async (list, first, later, paddingStrategy, sizes) => {
        const [near, far] = socketPair((chunk, deliver) =>
          setImmediate(() => piecesOf(chunk, chunk.length > 5000 ? [...sizes, 9000] : sizes).forEach(deliver)),
        );
        const { faults } = serveHttp2(far, echo);
        const session = connect("http://memory", { createConnection: () => near, settings: first, paddingStrategy });
        await once(session, "localSettings");
        // The same fields come three times, so that they enter the tables and are then named by number.
        for (let round = 0; round < 3; round++) {
          if (round === 2) session.settings(later);
          await Promise.all(list.map((exchange) => expectEcho(session, exchange)));
        }
        session.destroy();
        far.destroy();
        expect(faults).toEqual([]);
      },
    ));

  const LONG = "t".repeat(120);
  const slots = [["cookie", "x-a"], ["cookie", "te"], ["authorization"], ["authorization", "__proto__", "host"]];
  const heads = fc.tuple(
    ...slots.map((names) =>
      fc.tuple(fc.constantFrom(...names), fc.constantFrom("a", "trailers", LONG, `${LONG}u`, `${LONG}v`)),
    ),
  );

  test("a head reads the same after others on its connection as it does alone", () =>
    forAll(2, fc.array(heads, { minLength: 20, maxLength: 20 }), (list) => {
      const readerOf = () => {
        const [decoder, reader] = [new HeaderDecoder(32_768), new RequestHeadReader()];
        return (fields) =>
          unlessRefused(() =>
            Object.entries(reader.read(decoder.decode(h2Block([...Object.entries(POST), ...fields]))).headers),
          );
      };
      expect(list.map(readerOf())).toEqual(list.map((fields) => readerOf()(fields)));
    }));

  // Fields by number, in Huffman's code and into the table: RFC 7541's own example of a request.
  const CODED = Buffer.from("828684418cf1e3c2e5f23a6ba0ab90f4ff408825a849e95ba97d7f8925a849e95bb8e8b4bf", "hex");
  const block = h2Block({ ...POST, "content-length": "5", trailer: "x-sum", te: "trailers", cookie: "a=1" });
  const END = H2.endHeaders | H2.endStream;
  const samples = fc.constantFrom(
    [h2Frame(H2.headers, END, 1, CODED), h2Frame(H2.headers, END, 3, Buffer.from("828684bfbe", "hex"))],
    [h2Frame(H2.headers, H2.endHeaders, 1, block), h2Frame(H2.data, H2.endStream, 1, Buffer.from("hello"))],
    [
      setting(4, 100),
      h2Frame(
        H2.headers,
        0x28,
        5,
        Buffer.concat([Buffer.of(2, 0, 0, 0, 0, 9), block.subarray(0, 20), Buffer.alloc(2)]),
      ),
      h2Frame(H2.continuation, H2.endHeaders, 5, block.subarray(20)),
      h2Frame(H2.windowUpdate, 0, 5, numbers(7)),
      h2Frame(H2.data, 8, 5, Buffer.from("\x01hel\0")),
      h2Frame(H2.ping, 0, 0, Buffer.alloc(8)),
      h2Frame(H2.data, 0, 5, Buffer.from("lo")),
      h2Frame(H2.headers, END, 5, h2Block({ "x-sum": "1" })),
    ],
  );
  const WORDS = ["\0", "\x01", "\x04", "\x05", "\r", "\n", " ", "\t", ":", "A", "/", "*", "@", "0", "\x7f", "\x20\x82"];
  /** Most edits stay inside one frame, whose length is then put right, or few would get past the framing. */
  const withOneDamaged = samples.chain((frames) =>
    fc.nat(frames.length - 1).chain((at) =>
      damaged(fc.constant(frames[at].subarray(3)), WORDS, 2).map((rest) => {
        const length = numbers(Math.max(0, rest.length - 6)).subarray(1);
        return Buffer.concat(frames.with(at, Buffer.concat([length, rest])));
      }),
    ),
  );
  const inputs = fc.oneof(
    { weight: 4, arbitrary: withOneDamaged },
    damaged(
      samples.map((frames) => Buffer.concat(frames)),
      WORDS,
    ),
  );

  /** Node drops what it has read along with an error, so each frame is a chunk. A GOAWAY would make it stop listening. */
  async function feed(socket, bytes) {
    socket.push(GREETING);
    for (let at = 0; at + 9 <= bytes.length && bytes[at + 3] !== H2.goaway; at += 9 + bytes.readUIntBE(at, 3)) {
      // Node ends a connection at an answer to a PING or to SETTINGS that it has not sent, which HTTP/2 does not ask.
      if ([H2.ping, H2.settings].includes(bytes[at + 3]) && bytes[at + 4] & 1) continue;
      await settle();
      socket.push(bytes.subarray(at, at + 9 + bytes.readUIntBE(at, 3)));
    }
    await settle();
    socket.destroy();
  }

  const sink = () => memorySocket((_, done) => setImmediate(done)).on("error", ignore);

  function collect(requests, lines, body, isWhole) {
    const chunks = [];
    body.on("data", (chunk) => chunks.push(chunk));
    body.on("end", () => isWhole() && requests.push({ lines, body: Buffer.concat(chunks).toString("hex") }));
  }

  async function readByUs(bytes) {
    const [socket, requests] = [sink(), []];
    const { faults } = serveHttp2(socket, (wire) => collect(requests, wire.rawHeaders, wire.body, () => true));
    await feed(socket, bytes);
    expect(faults.filter((fault) => !(fault instanceof Violation))).toEqual([]);
    return requests;
  }

  async function readByNode(bytes) {
    const [socket, requests] = [sink(), []];
    createServer()
      .on("stream", (stream, _, __, lines) =>
        collect(requests, lines, stream.on("error", ignore), () => !stream.aborted),
      )
      .emit("connection", socket);
    await feed(socket, bytes);
    return requests;
  }

  test("both servers read the same requests in the samples", () =>
    forAllAsync(0.05, samples, async (frames) => {
      const ours = await readByUs(Buffer.concat(frames));
      expect([ours.length > 0, ours]).toEqual([true, await readByNode(Buffer.concat(frames))]);
    }));

  test("a request that we take from damaged frames is one that Node takes, with the same fields and body", () =>
    forAllAsync(2, inputs, async (bytes) => {
      const ours = await readByUs(bytes);
      if (ours.length > 0) expect(await readByNode(bytes)).toEqual(expect.arrayContaining(ours));
    }));
});
